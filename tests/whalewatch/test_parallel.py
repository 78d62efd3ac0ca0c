import operator
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from counter_hw import InputError
from router_sim import load
from tests.system.processes import WHALEWATCH, free_port
from tests.whalewatch.command import call
from whalewatch.cli.amounts import parse_share
from whalewatch.processes import parallel
from whalewatch.processes.parallel import open_pool, run_jobs

SAMPLE = Path(load("replay").trace.files[0])
METHODS = "cache,bayes,count-min,heavykeeper-samples,sampled-table,netflow"
COMMANDS = {
    "compare": ["compare", SAMPLE, "--budgets", "1K", "--seeds", 2, "--methods", METHODS],
    "size": ["size", SAMPLE, "--top", 10, "--mode", "full", "--degree", 3, "--seeds", 3],
    "experiment": ["experiment", "updates", "--trials", 2],
}


@pytest.fixture(scope="module")
def cluster():
    """The address of a Dask cluster on loopback, whose workers are threads of this process."""
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        processes=False,
        protocol="tcp://",
        host="127.0.0.1",
        scheduler_port=0,
        dashboard_address=None,
    ) as local:
        yield local.scheduler_address


@pytest.fixture(params=["one", "several", "cluster"])
def where(request):
    if request.param == "cluster":
        return {"scheduler": request.getfixturevalue("cluster")}
    return {"workers": 1 if request.param == "one" else 2}


@pytest.mark.parametrize("name", COMMANDS)
def test_results_are_the_same_on_one_worker_on_several_and_on_dask(
    name, cluster, tmp_path, monkeypatch
):
    # The experiment's trials carry their sizes with them, so this shrinks them everywhere.
    monkeypatch.setattr("whalewatch.evaluation.experiments.plans._FLOWS", 300)
    for drawing in (
        "whalewatch.evaluation.compare.chart.draw",
        "whalewatch.evaluation.experiments.plots.draw",
    ):
        monkeypatch.setattr(drawing, lambda *_: [])
    results = []
    for number, flags in enumerate([("--workers", 1), ("--workers", 2), ("--scheduler", cluster)]):
        (folder := tmp_path / str(number)).mkdir()
        monkeypatch.chdir(folder)
        printed = call(*COMMANDS[name], *flags).out
        results.append((printed, {path.name: path.read_text() for path in folder.rglob("*.csv")}))
    assert results[0] == results[1] == results[2]
    assert results[0][1] or "[[banks]]" in results[0][0]


def test_dask_workers_need_none_of_the_clients_input(cluster, tmp_path):
    flags = ["--budgets", "1K", "--methods", "direct,sampled-table", "--json", "--out", tmp_path]
    with SAMPLE.open("rb") as trace:
        command = [*WHALEWATCH, "compare", "-", *flags, "--scheduler", cluster]
        piped = subprocess.run(command, stdin=trace, capture_output=True, text=True, check=True)
    assert piped.stdout == call("compare", SAMPLE, *flags, "--workers", 1).out


def test_a_pool_keeps_its_shared_data_the_order_of_jobs_and_a_jobs_complaint(where):
    with open_pool("x", **where) as pool:
        assert pool.map(operator.mul, range(30)) == ["x" * count for count in range(30)]
        assert pool.map(operator.mul, []) == []
        assert pool.map(operator.add, ["a", "a"]) == ["ax", "ax"]
        with pytest.raises(InputError, match="--error takes a share"):
            pool.map(parse_share, ["--error"])


def test_several_workers_are_other_processes_with_one_blas_thread(monkeypatch):
    monkeypatch.delenv("OPENBLAS_NUM_THREADS", raising=False)
    assert run_jobs(os.getenv, ["OPENBLAS_NUM_THREADS"] * 2, workers=2) == ["1", "1"]
    assert "OPENBLAS_NUM_THREADS" not in os.environ


def test_a_worker_that_dies_is_reported():
    with pytest.raises(InputError, match="a worker was killed"):
        run_jobs(os._exit, [1, 1], workers=2)


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGKILL])
def test_no_worker_outlives_its_parent(how):
    program = """if True:
        import signal
        from whalewatch.processes.parallel import run_jobs
        signal.signal(signal.SIGINT, signal.default_int_handler)
        run_jobs(exec, ["import time; print(flush=True); time.sleep(600)"] * 2, workers=2)
    """
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen([sys.executable, "-c", program], **pipes) as parent:
        assert parent.stdout.read(2) == b"\n\n"
        parent.send_signal(how)
        # The pipe ends only when the workers, which share it, have ended too.
        assert parent.communicate(timeout=120)[0] == b""


def test_a_scheduler_that_does_not_answer_is_a_users_mistake(monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(parallel, "_CONNECT_SECONDS", 0.2)
    for address in (f"tcp://127.0.0.1:{free_port()}", "nonsense://127.0.0.1:1"):
        with pytest.raises(InputError, match="no Dask scheduler answers"):
            run_jobs(abs, [1], scheduler=address)


def test_without_dask_the_message_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match=r"\[dask\]"):
        run_jobs(abs, [1], scheduler="tcp://127.0.0.1:1")
