"""Build the image with buildah, and run the compose file's services from it: `make image-test`.

No registry or container engine is used. The base image is a stand-in: Debian with its own Python,
and the wheels that the build needs. The name of this file keeps it out of `make test`.
"""

import ctypes
import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
import tomllib
from contextlib import ExitStack
from pathlib import Path

import pytest
import yaml

from tests.system.processes import eventually, running

ROOT = Path(__file__).parents[2]
COMPOSE = (ROOT / "docker-compose.yml").read_text().replace("${WHALEWATCH_TOKEN:-}", "s3cret")
SERVICES = yaml.safe_load(COMPOSE)["services"]
BASE = re.match(r"FROM (\S+)", (ROOT / "Dockerfile").read_text())[1]
DEBIAN, PYTHON = "bookworm", "3.11"
PATHS = (
    "/", "/docs", "/metrics", "/v1/series", "/v1/track", "/v1/truth", "/v1/changes?last=2",
    "/v1/rates?unit=bytes&group_by=dst&filter=tcp", "/v1/track?unit=bytes",
)  # fmt: skip
COMMANDS = (
    "--version", "run demo --duration 2", "run replay --unit bytes",
    "run replay --mode cache --sram 1K", "run replay --mode cache --unit bytes",
)  # fmt: skip
CLONE_NEWNS, CLONE_NEWNET = 0x20000, 0x40000000


def output(*command):
    return subprocess.check_output(list(map(str, command)), text=True).strip()


def base_files():
    """The stand-in's files. They are kept in `build/` for the next run."""
    root = ROOT / "build" / f"image-{DEBIAN}"
    if not root.exists():
        shutil.rmtree(unfinished := root.with_suffix(".unfinished"), ignore_errors=True)
        root.parent.mkdir(exist_ok=True)
        packages = "--include=python3-venv,python-is-python3"
        output("debootstrap", "--variant=minbase", packages, DEBIAN, unfinished)
        unfinished.rename(root)
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    wanted = [*project["project"]["dependencies"], *project["build-system"]["requires"]]
    download = (sys.executable, "-m", "pip", "download", "-qq", "--only-binary=:all:")
    output(*download, "--python-version", PYTHON, "--dest", root / "wheels", *wanted)
    return root


@pytest.fixture(scope="module")
def buildah():
    """The command, with a store of its own that holds the image `whalewatch`."""
    assert os.geteuid() == 0, "this needs root"
    for tool in ("buildah", "debootstrap", "ip"):
        assert shutil.which(tool), "this needs Debian's buildah, debootstrap and iproute2"
    assert PYTHON in BASE, f"the stand-in has Python {PYTHON}, unlike {BASE}"
    files = base_files()
    # From here on there is only loopback, so the services can listen just as the file says.
    assert ctypes.CDLL(None).unshare(CLONE_NEWNET | CLONE_NEWNS) == 0
    output("mount", "--make-rprivate", "/")
    output("ip", "link", "set", "lo", "up")
    with tempfile.TemporaryDirectory() as store:
        Path(store).chmod(0o755)
        command = ["buildah", "--storage-driver=vfs", f"--root={store}/a", f"--runroot={store}/b"]
        base = output(*command, "from", "scratch")
        output(*command, "add", base, files, "/")
        settings = ("PATH=/usr/sbin:/usr/bin", "PIP_NO_INDEX=1", "PIP_FIND_LINKS=/wheels")
        output(*command, "config", *(f"--env={setting}" for setting in settings), base)
        output(*command, "commit", "--rm", base, f"docker.io/library/{BASE}")
        output(*command, "bud", "--isolation=chroot", "--pull-never", "--tag=whalewatch", ROOT)
        yield command


class Container:
    """Runs commands in a chroot of the image, as its configuration says."""

    def __init__(self, stack, buildah, user, read_only):
        described = json.loads(output(*buildah, "inspect", "--type=image", "whalewatch"))
        self.image = described["OCIv1"]["config"]
        self.user = user or self.image["User"]
        name = output(*buildah, "from", "--pull-never", "whalewatch")
        self.files = files = Path(output(*buildah, "mount", name))
        (files / "etc/hosts").write_text("127.0.0.1 localhost router\n")
        for folder in (files, files / "data"):  # the second stands for the volume
            output("mount", "--bind", folder, folder)
        stack.callback(output, "umount", "--recursive", files)
        output("mount", "-t", "proc", "proc", files / "proc")
        if read_only:
            output("mount", "-o", "remount,bind,ro", files)

    def command(self, service, *words):
        settings = [f"{key}={value}" for key, value in SERVICES[service]["environment"].items()]
        enter = [f"--root={self.files}", f"--wd={self.image['WorkingDir']}"]
        enter += [f"--setuid={self.user}", f"--setgid={self.user}"]
        return ["unshare", *enter, "/usr/bin/env", "-i", *self.image["Env"], *settings, *words]

    def run(self, *words, service="router"):
        return subprocess.run(self.command(service, *words), capture_output=True, text=True)

    def healthy(self, service):
        return not self.run(
            *SERVICES[service]["healthcheck"]["test"][1:], service=service
        ).returncode

    def start(self, service):
        command = self.command(service, *self.image["Entrypoint"], *SERVICES[service]["command"])
        return running(command, int(SERVICES[service]["ports"][0].rpartition(":")[2]))


@pytest.fixture(params=[(None, False), ("4242", True)], ids=["as built", "another user, read-only"])
def container(buildah, request):
    with ExitStack() as stack:
        made = Container(stack, buildah, *request.param)
        assert made.run("id", "-u").stdout.split() == [request.param[0] or "10001"]
        assert bool(made.run("touch", "/tmp/file").returncode) == request.param[1]
        yield made


def test_the_services_are_healthy_and_compile_nothing(container):
    assert not container.healthy("router") and not container.healthy("service")
    with container.start("router"), container.start("service") as service:
        assert container.healthy("router") and container.healthy("service")
        assert service.get("/v1/rates").status_code == 401
        service.client.headers["authorization"] = "Bearer s3cret"
        service.warm()
        eventually(lambda: service.get("/v1/rates").json().get("end", 0) >= 5)
        assert service.get("/v1/rates").json()["flows"][0]["rate"] == pytest.approx(6e4, rel=0.05)
        for path in PATHS:
            service.get(path).raise_for_status()
    for words in (container.image["Cmd"], *map(str.split, COMMANDS)):
        done = container.run(*container.image["Entrypoint"], *words)
        assert done.returncode == 0, done.stderr
    assert [path.name for path in (container.files / "home").rglob("*.kernel")] == []
