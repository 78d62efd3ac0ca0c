"""Errors as HTTP replies: a fitting status, and one sentence in `detail`."""

from collections import Counter
from typing import Any

from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from pydantic import BaseModel

from estimator_service.errors import BusyError, NotFoundError, NotReadyError, cause
from estimator_service.polling.faults import FaultError
from estimator_service.store.database import StorageError
from whale_base.errors import InputError

_KINDS: dict[type[Exception], tuple[int, str]] = {
    NotFoundError: (404, "not_found"),
    InputError: (422, "invalid"),
    RequestValidationError: (422, "invalid"),
    BusyError: (429, "overloaded"),
    FaultError: (502, "router"),
    NotReadyError: (503, "no_data"),
    StorageError: (503, "storage"),
}
_MEANINGS = {
    400: "The body cannot be read.",
    401: "The bearer token is missing or wrong.",
    404: "There is no such router, flow or stretch of history.",
    409: "The router cannot do this.",
    415: "The body is not JSON.",
    422: "A parameter is wrong.",
    429: "The service is overloaded; ask again after `Retry-After` seconds.",
    502: "The router gave no usable reply.",
    503: "There is no data yet, or the history cannot be read.",
}


class Refusal(BaseModel):
    """Why there is no answer."""

    detail: str


def documented(*statuses: int) -> dict[int | str, dict[str, Any]]:
    """Refusals as OpenAPI describes them."""
    return {status: {"model": Refusal, "description": _MEANINGS[status]} for status in statuses}


def handle_errors(app: FastAPI) -> Counter[str]:
    """Make `app` answer its known errors. The result counts them by reason from then on."""
    counts = Counter({reason: 0 for _, reason in _KINDS.values()})

    async def refuse(request: Request, error: Exception) -> JSONResponse:
        status, reason = next(_KINDS[kind] for kind in type(error).__mro__ if kind in _KINDS)
        counts[reason] += 1
        headers = {"Retry-After": "1"} if status in (429, 503) else None
        return JSONResponse({"detail": _detail(error)}, status, headers)

    for kind in _KINDS:
        app.add_exception_handler(kind, refuse)
    return counts


def _detail(error: Exception) -> str:
    text = str(error)
    if isinstance(error, RequestValidationError):
        first = error.errors()[0]
        text = ": ".join([*map(str, first["loc"][1:]), cause(first)])
    return text.encode(errors="replace").decode()  # JSON may carry half a surrogate pair
