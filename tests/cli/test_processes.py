"""What only a process of its own can show."""

import errno
import multiprocessing
import os
import random
import signal
import subprocess
import sys
import time

import pytest
from pandas.testing import assert_frame_equal
from support import quick
from wakemark.analysis import load_result, run, study
from wakemark.sim import WakemarkWarning
from wakemark.sim.arrays import kernel

SCENARIO = "duration = 10\n[calibration]\nprecision = 0.1\n[detector]\nwindow = 20\n[attack]\nsensor = 1\nstart = 5\n"
COMMAND = [sys.executable, "-m", "wakemark.cli"]


@pytest.fixture(autouse=True)
def scenario_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "s.toml").write_text(SCENARIO)


def test_help_loads_nothing_heavy():
    done = subprocess.run([sys.executable, "-X", "importtime", *COMMAND[1:], "--help"], capture_output=True, text=True)
    loaded = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "study" in done.stdout
    assert "typer" in loaded
    assert not loaded & {"numba", "cvxpy", "matplotlib", "dask", "distributed", "pandas"}


def test_a_second_run_compiles_nothing_even_beside_a_users_own_modules(tmp_path):
    for name in "analysis", "sim", "agents":
        (tmp_path / f"{name}.py").write_text("raise SystemExit('the wrong module')")
    run("s.toml")
    environment = os.environ | {"NUMBA_DEBUG_CACHE": "1"}
    done = subprocess.run([*COMMAND, "run", "s.toml"], capture_output=True, text=True, check=True, env=environment)
    assert "data loaded" in done.stdout
    assert "data saved" not in done.stdout


@pytest.mark.skipif(os.name != "posix", reason="it sends POSIX signals")
def test_a_study_that_is_killed_or_interrupted_resumes_without_redoing_anything(tmp_path):
    def parts():
        return {path: path.stat().st_mtime_ns for path in tmp_path.glob("out/parts/cell*")}

    def heed_interrupts():
        """A shell's background jobs inherit deafness to Ctrl-C."""
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    rng, finished = random.Random(0), {}
    for workers, blow in (1, signal.SIGKILL), (2, signal.SIGKILL), (2, signal.SIGINT):
        line = f"study s.toml --trials 1000 --batch 10 --workers {workers} --out out"
        words = [*COMMAND, *line.split()]
        with subprocess.Popen(words, stderr=subprocess.PIPE, text=True, preexec_fn=heed_interrupts) as process:
            while len(parts()) <= len(finished):
                assert process.poll() is None, process.stderr.read()
                time.sleep(0.01)
            time.sleep(rng.uniform(0, 0.2))
            process.send_signal(blow)
            said = process.communicate(timeout=60)[1]
        assert finished.items() < parts().items()
        finished = parts()
    assert (process.returncode, "run the same command to resume" in said, "Traceback" in said) == (130, True, False)
    study("s.toml", 1000, out="out")
    assert finished.items() < parts().items()
    assert_frame_equal(load_result("out").trials, study("s.toml", 1000).trials, check_exact=True)


def test_a_kernel_runs_where_it_cannot_be_cached():
    """Numba finds no cache folder for code without a file, just as when every folder is read-only."""
    names = {}
    exec("def double(x): return 2 * x", names)
    assert kernel(names["double"])(4) == 8


def test_a_study_runs_in_one_process_where_no_lock_can_be_shared(monkeypatch):
    def read_only():
        raise OSError(errno.EROFS, "Read-only file system")

    monkeypatch.setattr(multiprocessing, "Semaphore", read_only)
    with pytest.warns(WakemarkWarning, match="everything runs in this one"):
        assert study(quick(), 4, workers=2).rates.trials[0] == 4
