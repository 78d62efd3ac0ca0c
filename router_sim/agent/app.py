"""The routes that a simulated router adds to a device's agent."""

from typing import Annotated

from fastapi import FastAPI, Header, HTTPException, Query

from flow_data.selection import Selection
from flow_data.units import Unit
from router_sim.agent.replies import SnapshotReplies
from router_sim.agent.runner import ExactCounts, Runner, Status
from router_sim.traffic.synthetic import Whale
from whale_base.agent import create_agent
from whale_base.errors import InputError

MAX_TOP = 10_000

_Seconds = Annotated[float, Query(ge=0, allow_inf_nan=False)]


def create_app(runner: Runner, token: str | None = None) -> FastAPI:
    """The agent of a running router."""
    app = create_agent(SnapshotReplies(runner).snapshot, token)

    @app.get("/v1/status")
    async def status() -> Status:
        """The simulation's time, and the output link's drops and queue."""
        return runner.status

    @app.get("/v1/truth")
    def truth(
        start: _Seconds,
        end: _Seconds,
        boot_id: str | None = None,
        top: Annotated[int, Query(ge=1, le=MAX_TOP)] = 100,
        unit: Unit = "packets",
        group_by: str | None = None,
        filter: str | None = None,
    ) -> ExactCounts:
        """Exact counts between two recent latches, to show an estimate's error."""
        try:
            exact = runner.exact(boot_id, start, end, top, unit, Selection.parse(group_by, filter))
        except InputError as error:
            raise HTTPException(422, str(error)) from None
        if exact is None:
            raise HTTPException(404, f"The router holds no exact counts for {start} to {end} s.")
        return exact

    @app.post("/v1/whales", status_code=201)
    async def start_whale(origin: Annotated[str | None, Header()] = None) -> Whale:
        """Start one of the scenario's spare whales at the next latch."""
        if origin is not None:
            raise HTTPException(403, "Web pages may not start whales here; use the dashboard.")
        if not runner.status.can_start_whale:
            raise HTTPException(409, "The scenario has no spare whales, or has ended.")
        whale = runner.start_whale()
        if whale is None:
            raise HTTPException(429, "Every spare whale is running; wait for one to end.")
        return whale

    return app
