"""The bearer-token check that a device's agent and the service share, as plain ASGI."""

import hmac
import json
from collections.abc import Awaitable, Callable, MutableMapping
from typing import Any

from whale_base.errors import InputError

_Message = MutableMapping[str, Any]
_Receive = Callable[[], Awaitable[_Message]]
_Send = Callable[[_Message], Awaitable[None]]
_App = Callable[[_Message, _Receive, _Send], Awaitable[None]]

_REFUSAL = json.dumps({"detail": "This needs the header 'Authorization: Bearer <token>'."}).encode()


def require_token_form(token: str) -> None:
    """Refuse a token that an HTTP header cannot carry, without repeating it."""
    if not (token and token.isascii() and token.isprintable() and " " not in token):
        raise InputError("a token must be printable ASCII without spaces")


class BearerToken:
    """Answers 401 to any request without `token`, except on the paths that `is_open` accepts."""

    def __init__(
        self, app: _App, token: str, is_open: Callable[[str], bool] = "/healthz".__eq__
    ) -> None:
        require_token_form(token)
        self._app, self._token, self._is_open = app, token.encode(), is_open

    async def __call__(self, scope: _Message, receive: _Receive, send: _Send) -> None:
        if scope["type"] != "http" or self._is_open(scope["path"]) or self._allows(scope):
            await self._app(scope, receive, send)
            return
        headers = [(b"content-type", b"application/json"), (b"www-authenticate", b"Bearer")]
        await send({"type": "http.response.start", "status": 401, "headers": headers})
        await send({"type": "http.response.body", "body": _REFUSAL})

    def _allows(self, scope: _Message) -> bool:
        scheme, _, token = dict(scope["headers"]).get(b"authorization", b"").partition(b" ")
        return scheme.lower() == b"bearer" and hmac.compare_digest(token.strip(), self._token)
