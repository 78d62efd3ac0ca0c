# ruff: noqa: E501 - each mistake and its message read best on one line
import shutil
from pathlib import Path

import pytest

from counter_hw import InputError
from router_sim import Router, Scenario, load
from router_sim.scenario.loading import bundled
from router_sim.scenario.overrides import override

FLOW = '[[sources]]\nkind = "flow"\nname = "bulk"\nrate = 5\n'


@pytest.mark.parametrize("name", bundled())
def test_a_bundled_scenario_runs(name):
    router = Router(load(name))
    router.advance()
    assert router.link().packets > 0 and router.read().router == name


def test_a_stored_version_1_scenario_opens_whole():
    scenario = load(Path(__file__).with_name("scenario-v1.toml"))
    assert scenario.model_fields_set == set(Scenario.model_fields)
    assert [source.kind for source in scenario.sources] == ["flow", "zipf", "whales", "churn"]
    assert (scenario.seconds, scenario.key_sampling, scenario.trace.options.max_gap) == (9, 16, 30)
    assert scenario.bank_specs()["narrow"].wiring.seed == 7
    assert override(scenario) == scenario


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
def test_encodings_line_ends_and_file_names_do_not_matter(tmp_path, encoding, newline):
    path = tmp_path / "saved.txt"
    text = "# Débit\n" + bundled()["flash-crowd"].read_text()
    path.write_bytes(text.replace("\n", newline).encode(encoding))
    assert load(path) == load("flash-crowd")


def test_a_capture_is_recognised_by_content(tmp_path):
    path = shutil.copy(bundled()["replay"].with_name("sample.pcap.gz"), tmp_path / "odd name.toml")
    scenario = load(path)
    assert (scenario.trace.files, scenario.key_sampling) == ((str(path),), 32)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("durration = 4\n" + FLOW, "line 1: durration: unknown field 'durration'; did you mean 'duration'?"),
        (FLOW + "[[banks]]\n[[banks]]\ncouters = 8", "line 7: banks[2].couters: unknown field 'couters'; did you mean 'counters'?"),
        (FLOW + "rat = 1", "line 5: sources[1].rat: unknown field 'rat'; did you mean 'rate'?"),
        (FLOW.replace('"flow"', '"zip"'), "line 2: sources[1].kind: unknown kind 'zip'; did you mean 'zipf'?"),
        (FLOW.replace('kind = "flow"', ""), "sources[1].kind: missing; choose from flow"),
        (FLOW.replace("rate = 5", ""), "line 1: sources[1].rate: missing"),
        (FLOW.replace("5", "-5"), "line 4: sources[1].rate: should be greater than or equal to 0, not -5"),
        (FLOW.replace("5", "nan"), "should be a finite number"),
        (FLOW.replace("5", "true"), "expected a number, not true"),
        (FLOW + 'src = "10.0.0.1/8"', "line 5: sources[1].src: 10.0.0.1/8 has host bits set"),
        (FLOW + FLOW, "line 5: sources[2]: two sources are called 'bulk'"),
        (FLOW + '[[banks]]\nmode = "Scatter"', "did you mean 'scatter'?"),
        (FLOW + "[[banks]]\ncounters = 2", "line 5: banks[1]: degree 4 needs at least as many counters"),
        (FLOW + "[banks]\ncounters = 8", "write [[banks]]"),
        (FLOW + "[[link]]\nrate = 8", "write [link]"),
        (FLOW + '[[banks]]\nwiring = "biregular"\n[keys]\nsampling = 8', "needs declared flows"),
        (FLOW + '[keys]\nby = "sorce"', "line 6: keys.by:"),
        (FLOW + '[[timeline]]\nat = 1\nsource = "bluk"\naction = "stop"', "line 7: timeline[1].source: unknown source 'bluk'; did you mean 'bulk'?"),
        (FLOW + '[[timeline]]\nat = 1\nsource = "bulk"\naction = "ramp"\nrate = 1', "ramp needs its length"),
        (FLOW + '[[faults]]\nat = 1\nkind = "hang"', "hang needs its length"),
        ('[trace]\nfile = "a"', "line 2: trace.file: unknown field 'file'; did you mean 'files'?"),
        ('[trace]\nfiles = "a"\nmax_gap = -1', "max_gap must be"),
        ("[trace]\nmax_gap = 5", "line 1: trace.files: missing"),
        ("[trace]\nfiles = []", "line 2: trace.files: is empty"),
        ('trace = "a.pcap"', "line 1: trace: expected one table; write [trace]"),
        ('[trace]\nfiles = "a"\nkey = "src"', 'line 3: trace.key: write it under [keys], as by = "src"'),
        ('[trace]\nfiles = "a"\ncolumns = "src=2"', "line 3: trace.columns: expected a table, as in {"),
        (FLOW + 'proto = "tcp"', "line 5: sources[1].proto: should be a valid integer, not 'tcp'"),
        (FLOW + "proto = 1\ndport = 80", "line 6: sources[1].dport: protocol 1 has no ports"),
        ("latch = 0.0015\n" + FLOW, "line 1: latch: must be a whole number of cycles"),
        ("version = 2\nnovelty = 1", "line 1: version: this release reads version 1, not 2"),
        ("duration = nan\n" + FLOW, "line 1: duration"),
        ('name = "<b>"\n' + FLOW, "a name has only letters"),
        ("# empty", "there is no traffic"),
        ("seed = = 1", "not valid TOML: Invalid value (at line 1, column 8)"),
        pytest.param("#" * 2**20 + "\nseed = 1", "at most 1 MiB", id="huge"),
    ],
)  # fmt: skip
def test_a_mistake_names_the_file_the_place_and_the_cause(tmp_path, text, message):
    path = tmp_path / "mine.toml"
    path.write_text(text)
    with pytest.raises(InputError) as raised:
        load(path)
    assert str(raised.value).startswith(f"{path}: ") and message in str(raised.value)


def test_a_trace_may_number_its_columns(tmp_path):
    path = tmp_path / "mine.toml"
    path.write_text('[trace]\nfiles = "a.csv"\ncolumns = { src = "Client", dst = 3 }')
    assert load(path).trace.options.columns == {"src": "Client", "dst": "3"}


def test_a_missing_source():
    with pytest.raises(InputError, match="did you mean 'paper'"):
        load("papr")
    with pytest.raises(InputError, match=r"^gone\.pcap: no such file$"):
        load("gone.pcap")


def test_overrides():
    scenario = override(load("paper"), mode="scatter", counters=512, key_sampling=8, seed=3)
    [(name, spec)] = scenario.bank_specs().items()
    assert (name, spec.wiring.counters, spec.wiring.degree) == ("scatter", 512, 8)
    assert (scenario.declares_flows, scenario.key_sampling, scenario.seed) == (False, 8, 3)
    assert list(override(load("replay"), mode="sliced").bank_specs(False)) == ["sliced"]
    with pytest.raises(InputError, match="max-gap applies only to traces"):
        override(scenario, reader={"max_gap": 1})
