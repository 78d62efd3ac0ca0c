import pytest

from counter_hw import BankSpec, Wiring
from whale_base.compiling import about_to_compile
from whalewatch.processes import parallel, rehearsal


@pytest.mark.parametrize("key_sampling", [None, 32])
@pytest.mark.parametrize("mode", ["full", "sliced"])
def test_it_gets_as_far_as_an_estimate(monkeypatch, mode, key_sampling):
    found, estimate = [], rehearsal.estimate_rates
    monkeypatch.setattr(
        rehearsal, "estimate_rates", lambda *a, **k: found.append(estimate(*a, **k))
    )
    monkeypatch.setattr(rehearsal, "gc", type("gc", (), {"disable": lambda: None}))
    rehearsal.Rehearsal(BankSpec(mode, Wiring(64, 4)), key_sampling, "bayes", "packets")._perform()
    assert len(found[0].keys) > 1


@pytest.mark.parametrize("compiling", [False, True])
def test_it_starts_only_if_something_must_be_compiled(monkeypatch, tmp_path, compiling):
    monkeypatch.setattr(parallel, "_cores", lambda: 2)
    prepared = rehearsal.Rehearsal(None, None, "bayes", "packets")
    prepared._perform = (tmp_path / "performed").touch
    with prepared.if_compiling():
        if compiling:
            about_to_compile()
    assert (tmp_path / "performed").exists() == compiling
