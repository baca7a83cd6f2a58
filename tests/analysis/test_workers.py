import os
import signal
import sys
import threading
import time

import pytest
from distributed import Client, LocalCluster
from pandas.testing import assert_frame_equal
from support import attack, quick
from wakemark.analysis import study
from wakemark.sim import InputError, PluginError

SWEEP = {"network.topology": ["full", "BD"]}


@pytest.fixture(scope="module")
def cluster():
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(**options) as running, Client(running, set_as_default=False) as client:
        yield client


def test_one_worker_two_and_dask_give_the_same_table(cluster, tmp_path):
    class Wobble:
        def __call__(self, signal):
            return signal.values + signal.rng.normal(len(signal.values)) / 20

    (tmp_path / "drive.csv").write_text("time (s),speed (m/s)\n0,10\n10,20\n")
    own = {"kind": lambda window: abs(window.residual[-1, 0]), "name": "own", "window": 1}
    scenario = quick(attack=[attack(Wobble, sensor=1)], leader__trace=tmp_path / "drive.csv", detector__2=own)
    wanted = study(scenario, 50, sweep=SWEEP, workers=1).trials
    for where in {"workers": 2}, {"scheduler": cluster}, {"scheduler": cluster.scheduler.address}:
        assert_frame_equal(study(scenario, 50, sweep=SWEEP, batch=13, **where).trials, wanted, check_exact=True)


def test_a_plugin_travels_from_a_module_that_workers_lack(cluster, tmp_path, monkeypatch):
    (tmp_path / "my_attacks.py").write_text("def shift(signal):\n    return signal.values + 1\n")
    monkeypatch.syspath_prepend(tmp_path)
    scenario = quick(attack=[attack(__import__("my_attacks").shift, sensor=1)])
    (tmp_path / "my_attacks.py").unlink()
    assert study(scenario, 5, scheduler=cluster).rates.power[0] == 1
    del sys.modules["my_attacks"]


def test_a_plugins_error_comes_back_from_a_worker(cluster):
    with pytest.raises(PluginError, match="ZeroDivisionError"):
        study(quick(attack=[attack(lambda signal: 1 / 0, sensor=1)]), 5, scheduler=cluster)


def test_a_study_survives_the_death_of_a_dask_worker(cluster, tmp_path):
    scenario, victim, parts = quick(attack=[attack(sensor=1)]), min(cluster.run(os.getpid).values()), []

    def kill():
        while not parts:
            time.sleep(0.01)
            parts.extend(tmp_path.glob("parts/cell*"))
        os.kill(victim, signal.SIGKILL)

    threading.Thread(target=kill, daemon=True).start()
    found = study(scenario, 200, batch=10, scheduler=cluster, out=tmp_path).trials
    assert 0 < len(parts) < 20
    assert_frame_equal(found, study(scenario, 200).trials, check_exact=True)


def test_an_address_that_cannot_be_used_is_named():
    with pytest.raises(InputError, match="no Dask scheduler answers at 'pigeon"):
        study(quick(), 1, scheduler="pigeon://127.0.0.1:1")
