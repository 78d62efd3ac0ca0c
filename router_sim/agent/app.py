"""The agent's routes. A real device needs only `/v1/snapshot`."""

from typing import Annotated

from fastapi import FastAPI, Header, HTTPException, Query, Response

from router_sim.agent.replies import Replies
from router_sim.agent.runner import ExactCounts, Runner, Status
from router_sim.traffic.synthetic import Whale
from whale_base.access import BearerToken, require_token_form

MAX_TOP = 10_000

_Seconds = Annotated[float, Query(ge=0, allow_inf_nan=False)]


def create_app(runner: Runner, token: str | None = None) -> FastAPI:
    """The agent of a running router."""
    app = FastAPI(title="Whalewatch router", docs_url=None, redoc_url=None)
    if token is not None:
        require_token_form(token)
        app.add_middleware(BearerToken, token=token)
    replies = Replies(runner)

    @app.get("/healthz")
    async def healthz() -> dict[str, str]:
        """The agent is up."""
        return {"status": "ok"}

    @app.get("/v1/snapshot")
    async def snapshot(
        boot_id: str | None = None,
        cursor: Annotated[int, Query(ge=0)] = 0,
        table: str | None = None,
    ) -> Response:
        """The last latch, with sampled keys from `cursor` on, and without flow table `table`."""
        return await replies.snapshot(boot_id, cursor, table)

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
    ) -> ExactCounts:
        """Exact counts between two recent latches, to show an estimate's error."""
        exact = runner.exact(boot_id, start, end, top)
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
