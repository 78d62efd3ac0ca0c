import mimetypes
from pathlib import Path

from fastapi.testclient import TestClient

import estimator_service
from whale_base.agent import create_agent

RIGHT = {
    ".js": "text/javascript",
    ".css": "text/css",
    ".html": "text/html",
    ".svg": "image/svg+xml",
    ".txt": "text/plain",
}


def test_files_keep_their_types_whatever_the_system_says(make_rig):
    for suffix in RIGHT:
        mimetypes.add_type("application/x-wrong", suffix)
    rig = make_rig()
    folder = Path(estimator_service.__file__).parent / "dashboard"
    paths = [f"/static/{file.relative_to(folder).as_posix()}" for file in folder.rglob("*.*")]
    for path in [*paths, "/docs/ui/swagger-ui-bundle.js"]:
        assert rig.get(path).headers["content-type"].split(";")[0] == RIGHT[Path(path).suffix]
    assert rig.get("/").headers["content-type"].startswith("text/html")


def test_health_checks_may_use_head_and_need_no_token(make_rig):
    rig = make_rig(token="sesame")
    assert rig.run(rig.client.head("/healthz")).status_code == 200
    assert TestClient(create_agent(None, "sesame")).head("/healthz").status_code == 200
