"""The agent's snapshot replies: sound ones, and those that a scenario's faults spoil."""

import asyncio
import json
from dataclasses import replace
from itertools import repeat

from starlette.concurrency import run_in_threadpool
from starlette.responses import Response, StreamingResponse
from starlette.types import Receive, Scope, Send

from counter_hw import wire
from router_sim.agent.runner import Runner
from router_sim.scenario.device import Fault
from whale_base.agent import Poll

_JSON = "application/json"
_MIB = 1 << 20


class _BrokenOff(Response):
    """A reply whose connection closes before the body that it promises."""

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        await send({"type": "http.response.start", "status": 200, "headers": self.raw_headers})


class SnapshotReplies:
    """Answers requests for the last latch."""

    def __init__(self, runner: Runner) -> None:
        self._runner = runner
        self._last_sound: bytes | None = None
        self._stale = runner.previous

    async def snapshot(self, poll: Poll) -> Response:
        """The reply to `GET /v1/snapshot`."""
        while self._fault() == "hang":
            await asyncio.sleep(0.05)
        # Taken before the read, so that it stays older than the reply if a latch comes between.
        router, previous = self._runner.router, self._runner.previous

        def encoded() -> bytes:
            snapshot = router.read(poll.boot_id, poll.cursor, poll.table, poll.since)
            scaled = router.trace is not None and router.trace.tally.sampled
            return wire.encode(replace(snapshot, scaled=scaled), poll.version)

        body = await run_in_threadpool(encoded)
        match self._fault():
            case "vanish":
                return _BrokenOff(body)
            case "oversized":  # with its length, so that a busy reader need not time out on it
                mebibytes = wire.MAX_BYTES // _MIB + 1
                headers = {"content-length": str(mebibytes * _MIB)}
                return StreamingResponse(repeat(b" " * _MIB, mebibytes), 200, headers, _JSON)
            case "malformed":
                body = body[: len(body) // 2]
            case "unknown-version":
                body = json.dumps(json.loads(body) | {"version": wire.VERSION + 1}).encode()
            case "repeated":
                body = self._last_sound = self._last_sound or body
            case "out-of-order":
                body = wire.encode(self._stale, poll.version)
            case _:
                self._last_sound, self._stale = body, previous
        return Response(body, media_type=_JSON)

    def _fault(self) -> str | None:
        status = self._runner.status
        faults = () if status.finished else self._runner.router.scenario.faults
        return next((fault.kind for fault in faults if _lasts(fault, status.time)), None)


def _lasts(fault: Fault, time: float) -> bool:
    return fault.seconds is not None and fault.at <= time < fault.at + fault.seconds
