"""The dashboard and the API's own documentation, both served without the Internet."""

import mimetypes
from importlib.resources import files
from pathlib import Path

from fastapi import FastAPI
from fastapi.responses import FileResponse, HTMLResponse, Response
from fastapi.staticfiles import StaticFiles
from starlette.types import ASGIApp, Message, Receive, Scope, Send

_DASHBOARD = Path(__file__).parents[1] / "dashboard"
_OPEN = frozenset({"/", "/healthz", "/docs", "/openapi.json", "/favicon.ico"})
# Windows takes these from its registry, and a browser runs no script that is called text/plain.
_MEDIA_TYPES = {
    ".css": "text/css",
    ".html": "text/html",
    ".js": "text/javascript",
    ".png": "image/png",
    ".svg": "image/svg+xml",
    ".txt": "text/plain",
}

_POLICY = (
    b"default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' data:; "
    b"font-src 'self'; connect-src 'self'; base-uri 'none'; form-action 'none'; "
    b"frame-ancestors 'none'"
)
_HEADERS = [
    (b"content-security-policy", _POLICY),
    (b"x-content-type-options", b"nosniff"),
    (b"cache-control", b"no-cache"),
]

# Addresses are relative, so that a proxy may serve all of this under a path.
_DOCS = """<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>Whalewatch API</title>
<link rel="icon" href="docs/ui/favicon.png">
<link rel="stylesheet" href="docs/ui/swagger-ui.css">
<div id="api"></div>
<script src="docs/ui/swagger-ui-bundle.js"></script>
<script src="docs/start.js"></script>
</html>
"""
_START = 'SwaggerUIBundle({url: "openapi.json", dom_id: "#api", validatorUrl: null});\n'


def is_open(path: str) -> bool:
    """Whether a path holds nothing about the traffic, and so needs no token."""
    return path in _OPEN or path.startswith(("/static/", "/docs/"))


def add_pages(app: FastAPI) -> None:
    """Serve the dashboard at `/` and Swagger UI at `/docs`."""
    for suffix, media_type in _MEDIA_TYPES.items():
        mimetypes.add_type(media_type, suffix)

    @app.api_route("/", methods=["GET", "HEAD"], include_in_schema=False)
    async def dashboard() -> FileResponse:
        return FileResponse(_DASHBOARD / "index.html")

    @app.get("/docs", include_in_schema=False)
    async def docs() -> HTMLResponse:
        return HTMLResponse(_DOCS)

    @app.get("/docs/start.js", include_in_schema=False)
    async def start_docs() -> Response:
        return Response(_START, media_type="text/javascript")

    app.mount("/static", StaticFiles(directory=_DASHBOARD, check_dir=False))
    app.mount("/docs/ui", StaticFiles(directory=str(files("fastapi_offline") / "static")))


class SafetyHeaders:
    """Tells browsers to run only our own scripts, and to take every reply for what it says."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                message["headers"] = [*message.get("headers", ()), *_HEADERS]
            await send(message)

        await self._app(scope, receive, send_with_headers)
