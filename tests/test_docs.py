"""The manual's examples work.

`pycon` blocks are doctests and `toml` blocks are scenarios. Each `whalewatch` line of an `sh`
block is run. Those of `console` blocks are slow or never end, so only their flags are checked.
"""

import doctest
import gzip
import importlib
import re
import shlex
from pathlib import Path

import pytest
import typer

from router_sim import load
from router_sim.scenario.loading import bundled
from tests.whalewatch.command import call
from whalewatch.cli import COMMANDS, build_app

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
PACKAGES = (
    "whale_base",
    "flow_data",
    "counter_hw",
    "router_sim",
    "link_probe",
    "estimator_service",
    "whalewatch",
)


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


def commands(page, language):
    """The arguments of each `whalewatch` command, up to any pipe or redirection."""
    text = "\n".join(blocks(page, language)).replace("\\\n", " ")
    found = re.findall(r"^(?:\$ )?(?:.*\| )?(?:\w+=\S+ )*whalewatch (\w.*)", text, re.M)
    return [shlex.split(re.split(r" [|>&]", line)[0], comments=True) for line in found]


def having(find, language):
    pages = [page for page in PAGES if find(page, language)]
    return pytest.mark.parametrize("page", pages, ids=[page.name for page in pages])


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    sample = bundled()["replay"].with_name("sample.pcap.gz")
    (tmp_path / "capture.pcap").write_bytes(gzip.decompress(sample.read_bytes()))
    monkeypatch.chdir(tmp_path)
    return tmp_path


@having(blocks, "pycon")
def test_python_examples(page, scratch):
    examples = doctest.DocTestParser().get_doctest(
        "\n".join(blocks(page, "pycon")), {}, page.name, None, 0
    )
    outcome = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(examples)
    assert outcome.attempted and not outcome.failed


@having(blocks, "toml")
def test_scenario_examples(page, scratch):
    for block in blocks(page, "toml"):
        # A block that shows only a device's settings needs some traffic to be a scenario.
        traffic = "" if re.search("sources|trace", block) else '\n[trace]\nfiles = "capture.pcap"'
        (scratch / "example.toml").write_text(block + traffic, "utf-8")
        assert load("example.toml").bank_specs()


@having(commands, "sh")
def test_commands_that_are_run(page, scratch):
    for block in blocks(page, "toml"):
        if named := re.match(r"# (\w+\.toml)\n", block):
            (scratch / named[1]).write_text(block, "utf-8")
    for arguments in commands(page, "sh"):
        assert call(*arguments).out


@having(commands, "console")
def test_commands_that_are_only_checked(page):
    known = typer.main.get_command(build_app()).commands
    for name, *arguments in commands(page, "console"):
        flags = {flag for parameter in known[name].params for flag in parameter.opts} | {"--help"}
        assert {word.split("=")[0] for word in arguments if word.startswith("--")} <= flags


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for link in re.findall(r"\]\((?!https?:)([^)\s]+)\)", page.read_text("utf-8")):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        assert target.exists(), link
        if anchor:
            titles = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", t.lower()).replace(" ", "-") for t in titles]


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text("utf-8")
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []


@pytest.mark.parametrize("command", COMMANDS)
def test_help(command):
    assert command in call(command, "--help").out


def test_docstring_examples():
    files = [file for package in PACKAGES for file in (ROOT / package).rglob("*.py")]
    for file in (file for file in files if "    >>> " in file.read_text("utf-8")):
        name = ".".join(file.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
        assert not doctest.testmod(importlib.import_module(name)).failed
