import os
import subprocess
import sys
from pathlib import Path


def test_a_short_fuzzing_run_with_bounds_checked_finds_nothing(tmp_path):
    run = subprocess.run(
        [sys.executable, "-m", "benchmarks.fuzz_traces", "--cases", "500", "--keep", tmp_path],
        cwd=Path(__file__).parents[3],
        env=os.environ | {"PYTHONWARNINGS": "error::RuntimeWarning"},
        capture_output=True,
        text=True,
    )
    assert run.returncode == 0, run.stdout + run.stderr
    assert "500 files" in run.stdout
