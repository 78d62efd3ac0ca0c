"""The HTTP agent of a device that latches for each request."""

from typing import Protocol

from fastapi import FastAPI, Response

from counter_hw import wire
from counter_hw.snapshot import Snapshot
from whale_base.agent import Poll, create_agent


class LiveDevice(Protocol):
    """A device that counts by the wall clock."""

    name: str
    boot_id: str

    def snapshot(self, cursor: int = 0, since: int | None = None) -> Snapshot:
        """Latch, and give the samples from `cursor` on and the changes `since` an earlier latch."""


def create_app(device: LiveDevice, token: str | None = None) -> FastAPI:
    """An application that serves the device's snapshots."""

    async def answer(poll: Poll) -> Response:
        held = (poll.cursor, poll.since) if poll.boot_id == device.boot_id else (0, None)
        body = wire.encode(device.snapshot(*held), poll.version)
        return Response(body, media_type="application/json")

    return create_agent(answer, token)
