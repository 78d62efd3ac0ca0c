"""What replies may cost in memory, alone and together."""

import asyncio
import gc
import threading
import tracemalloc

import numpy as np
import pytest

from counter_hw import BankSpec, Wiring, wire
from counter_hw.sampler import MAX_RING
from counter_hw.wiring import MAX_COUNTERS
from estimator_service.polling.intake import MAX_BYTES, require_few_values
from tests.estimator_service.polling.test_poller import flood
from tests.estimator_service.rig import IDS, Meter, by_id, reasons
from tests.system.processes import eventually

LARGE = 5 << 20


def padded(meter, request):
    return wire.encode(meter.read(request.query)) + b" " * LARGE


def stall(request):
    request.reply(b" " * LARGE, Content_Length=None)
    request.rfile.read(1)


def poll_together(rig):
    async def poll():
        await asyncio.gather(*(poller.poll() for poller in rig.service.fleet.pollers.values()))

    rig.run(poll())


@pytest.fixture
def memory():
    """Gives the bytes in use and their peak, with no help from the collector of cycles."""
    gc.disable()
    tracemalloc.start()
    yield tracemalloc.get_traced_memory
    tracemalloc.stop()
    gc.enable()


BAD = {
    "oversized": flood,
    "malformed": lambda request: request.reply(b'{"' + b"x" * LARGE),
    "unreachable": lambda request: request.reply(b" " * LARGE, Content_Length=LARGE + 1),
    "timeout": stall,
    "http_status": lambda request: request.reply(b" " * LARGE, 500),
}


@pytest.mark.parametrize("reason", BAD)
def test_a_bad_reply_leaves_nothing_in_memory(make_rig, memory, reason):
    rig = make_rig(timeout=0.5 if reason == "timeout" else 600)
    rig.poll()
    rig.server.respond = BAD[reason]
    before, _ = memory()
    rig.poll()
    eventually(lambda: memory()[0] - before < LARGE / 2, seconds=5)
    assert reasons(rig.router()) == {reason}


def test_routers_that_flood_at_once_share_one_limit(make_rig, memory):
    rig = make_rig({f"r{n}": Meter() for n in range(4)})
    for server in rig.servers.values():
        server.respond = flood
    before, _ = memory()
    poll_together(rig)
    assert memory()[1] - before < 1.75 * MAX_BYTES
    assert [reasons(rig.router(n)) for n in range(4)] == [{"oversized"}] * 4


def test_a_stalled_large_reply_delays_only_large_ones_and_costs_them_no_time(make_rig):
    rig = make_rig({"stalled": Meter(), "large": Meter(), "small": Meter()}, timeout=3600)
    stalled, large, small = rig.service.fleet.pollers.values()
    release = threading.Event()
    rig.meters["large"].send([7])
    rig.servers["large"].respond = lambda r: r.reply(padded(rig.meters["large"], r))
    rig.servers["stalled"].respond = lambda r: (
        r.reply(b" " * LARGE, Content_Length=None) or release.wait()
    )
    large.client._timeout = 2

    async def scene():
        first = asyncio.create_task(stalled.poll())
        while not stalled._intake.turn.locked():
            await asyncio.sleep(0.01)
        second = asyncio.create_task(large.poll())
        await asyncio.gather(small.poll(), asyncio.sleep(2.1))
        polls = [poller.polls for poller in (stalled, large, small)]
        release.set()
        await asyncio.gather(first, second)
        return polls

    assert rig.run(scene()) == [0, 0, 1]
    assert by_id(rig.rates(router="large")) == {IDS[0]: 7}


def test_a_full_ring_fits_beside_the_largest_bank():
    bank = BankSpec("full", Wiring(MAX_COUNTERS, 4))
    meter = Meter({"full": bank}, key_sampling=1, ring=MAX_RING)
    meter.send(np.array([MAX_RING]))
    body = wire.encode(meter.read({}))
    require_few_values(body)
    assert 53 * MAX_RING < len(body) <= MAX_BYTES


def test_few_large_windows_wait_out_a_full_disk(rig):
    rig.server.respond = lambda request: request.reply(padded(rig.meter, request))
    with rig.service.history.database.transaction() as connection:
        connection.execute("PRAGMA query_only = 1")
    rig.feed(*[[10]] * 8)
    with rig.service.history.database.transaction() as connection:
        connection.execute("PRAGMA query_only = 0")
    rig.poll()
    assert len(rig.json("/v1/series", method="direct")["points"]) < 8
    assert by_id(rig.rates(start=0), "packets") == {IDS[0]: 80}
