import csv
import errno
import json
import shutil

import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from support import ROOT, attack, quick
from wakemark.analysis import load_result, report, run, study
from wakemark.analysis.results.folder import Folder
from wakemark.sim import InputError, WakemarkWarning

SCENARIO = quick(attack=[attack(sensor=1)], detector__name="=1+1")


def contents(folder):
    return {path: (path.stat().st_mtime_ns, path.read_bytes()) for path in folder.rglob("[!.]*") if path.is_file()}


@pytest.mark.parametrize("format", ["parquet", "csv"])
def test_a_run_loads_as_it_was_saved_and_its_scenario_repeats_it(tmp_path, format):
    result = run(SCENARIO.set({"network.loss": 0.1}), 3)
    result.save(tmp_path, format)
    loaded = load_result(tmp_path)
    for name in result.TABLES:
        assert_frame_equal(getattr(loaded, name), getattr(result, name), check_exact=True)
    assert repr(loaded) == repr(result)
    assert_frame_equal(run(tmp_path / "scenario.toml", 3).tests, result.tests, check_exact=True)


def test_a_name_is_no_formula_in_a_csv(tmp_path):
    study(SCENARIO, 2, out=tmp_path, format="csv")
    with (tmp_path / "rates.csv").open() as file:
        assert {row["detector"] for row in csv.DictReader(file)} == {"'=1+1"}


def test_more_trials_extend_a_study_and_fewer_lose_nothing(tmp_path):
    sweep = {"attack.variance": [0.1, 1]}
    study(SCENARIO, 10, sweep=sweep, out=tmp_path)
    before = contents(tmp_path / "parts")
    study(tmp_path / "scenario.toml", 25, out=tmp_path)
    assert before.items() < contents(tmp_path / "parts").items()
    assert study(SCENARIO, 5, sweep=sweep, out=tmp_path).trials.trial.max() == 4
    wanted = study(SCENARIO, 25, sweep=sweep)
    assert_frame_equal(load_result(tmp_path).rates, wanted.rates, check_exact=True)
    assert_frame_equal(pd.read_parquet(tmp_path / "trials.parquet"), wanted.trials, check_exact=True)


def test_another_scenario_another_kind_and_a_second_writer_are_refused(tmp_path):
    study(SCENARIO, 3, out=tmp_path)
    before = contents(tmp_path)
    with pytest.raises(InputError, match="different scenario"):
        study(SCENARIO.set({"seed": 1}), 3, out=tmp_path)
    with pytest.raises(InputError, match="holds a study"):
        run(SCENARIO).save(tmp_path, overwrite=True)
    with Folder(tmp_path).locked(), pytest.raises(InputError, match="another wakemark is writing"):
        study(SCENARIO, 9, out=tmp_path)
    assert contents(tmp_path) == before


def test_a_changed_plugin_is_another_scenario(tmp_path):
    def shifted(by):
        return quick(attack=[attack(lambda signal: signal.values + by, sensor=1)])

    study(shifted(1), 2, out=tmp_path)
    assert len(study(shifted(1), 3, out=tmp_path).trials) == 9
    with pytest.raises(InputError, match="different scenario"):
        study(shifted(2), 3, out=tmp_path)


def test_a_users_own_file_is_not_overwritten(tmp_path):
    (tmp_path / "scenario.toml").write_text("# mine")
    with pytest.raises(InputError, match="already has a scenario"):
        run(SCENARIO).save(tmp_path)
    assert (tmp_path / "scenario.toml").read_text() == "# mine"


def test_a_full_disk_gives_a_clear_error_and_a_folder_that_resumes(tmp_path, monkeypatch):
    write = pd.DataFrame.to_parquet

    def fills_up(table, path, **options):
        if "00000010-" in path.name:
            path.write_bytes(b"PAR1 half")
            raise OSError(errno.ENOSPC, "full")
        write(table, path, **options)

    with monkeypatch.context() as patch, pytest.raises(InputError, match="No space left"):
        patch.setattr(pd.DataFrame, "to_parquet", fills_up)
        study(SCENARIO, 20, batch=5, out=tmp_path)
    with pytest.warns(WakemarkWarning, match="lacks 10"):
        assert load_result(tmp_path).rates.trials[0] == 10
    assert_frame_equal(study(SCENARIO, 20, out=tmp_path).trials, study(SCENARIO, 20).trials, check_exact=True)


def test_a_damaged_part_is_run_again(tmp_path):
    wanted = study(SCENARIO, 10, batch=5, out=tmp_path).trials
    min(tmp_path.glob("parts/cell*")).write_bytes(b"junk")
    with pytest.warns(WakemarkWarning, match="damaged"):
        assert_frame_equal(study(SCENARIO, 10, out=tmp_path).trials, wanted)


def test_a_newer_format_is_refused(tmp_path):
    (tmp_path / "manifest.json").write_text(json.dumps({"format_version": 99}))
    with pytest.raises(InputError, match="upgrade wakemark"):
        load_result(tmp_path)


def test_a_plugin_that_changed_where_no_walk_can_see_is_refused(tmp_path):
    def shift(signal):
        return signal.values + float((tmp_path / "size").read_text())

    scenario, out = quick(attack=[attack(shift, sensor=1, start=9.5)]), tmp_path / "out"
    (tmp_path / "size").write_text("0.1")
    study(scenario, 3, out=out)
    before = contents(out)
    (tmp_path / "size").write_text("0.1001")
    with pytest.raises(InputError, match="come out differently now"):
        study(scenario, 3, out=out)
    assert contents(out) == before


FORMAT_1 = ROOT / "tests" / "stored" / "format-1"


def test_a_run_of_format_1_opens_reports_and_repeats(tmp_path):
    folder = shutil.copytree(FORMAT_1 / "run", tmp_path / "run")
    old, new = load_result(folder), run(folder / "scenario.toml")
    for name in "agents", "states", "tests", "messages":
        assert_frame_equal(getattr(new, name)[getattr(old, name).columns], getattr(old, name), check_dtype=False)
    assert "Car 2 detected it" in report(folder).read_text()


def test_a_study_of_format_1_opens_and_extends_to_what_a_new_one_gives(tmp_path):
    folder = shutil.copytree(FORMAT_1 / "study", tmp_path / "study")
    old = load_result(folder)
    assert "detected the attack" in report(folder).read_text()
    with pytest.warns(WakemarkWarning, match="the old study is now in"):
        grown = study(folder / "scenario.toml", 30, out=folder).trials
    assert_frame_equal(grown, study(folder / "scenario.toml", 30).trials)
    assert_frame_equal(
        grown.query("trial < 20")[old.trials.columns].reset_index(drop=True), old.trials, check_dtype=False
    )
    assert_frame_equal(load_result(folder / "release-0.1.0").rates, old.rates)


def test_a_sweep_that_grows_runs_only_its_new_cells_and_equals_one_run_whole(tmp_path):
    study(SCENARIO.set({"attack.variance": 0.1}), 10, out=tmp_path)
    for sweep, files in ({"attack.variance": [1, 0.1]}, 2), ({"seed": [5, 0], "attack.variance": [0.1, 0.5, 1]}, 6):
        before = contents(tmp_path / "parts")
        del before[tmp_path / "parts" / "visibility.parquet"]
        grown, whole = study(SCENARIO, 10, sweep=sweep, out=tmp_path), study(SCENARIO, 10, sweep=sweep)
        assert before.items() < contents(tmp_path / "parts").items()
        assert len(list(tmp_path.glob("parts/cell*"))) == files
        for name in "trials", "rates", "visibility":
            assert_frame_equal(getattr(grown, name), getattr(whole, name))
            assert_frame_equal(getattr(load_result(tmp_path), name), getattr(whole, name))
    assert_frame_equal(
        study(tmp_path / "scenario.toml", 12, out=tmp_path).trials, study(SCENARIO, 12, sweep=sweep).trials
    )
    with pytest.raises(InputError, match="keeps every stored cell, seed = 5"):
        study(SCENARIO, 10, sweep={"attack.variance": [0.1, 0.5, 1]}, out=tmp_path)


def test_a_sweep_with_a_plugin_grows_too(tmp_path):
    scenario = quick(attack=[attack(lambda signal, by=1.0: signal.values + by, sensor=1, start=9.0)])
    study(scenario, 4, sweep=[{"attack.by": 2.0}], out=tmp_path)
    sweep = [{"attack.by": 0.01}, {"attack.by": 2.0}]
    assert_frame_equal(study(scenario, 4, sweep=sweep, out=tmp_path).trials, study(scenario, 4, sweep=sweep).trials)


@pytest.mark.filterwarnings("ignore::wakemark.sim.WakemarkWarning")
def test_a_sweep_of_format_1_grows_to_what_a_new_one_gives(tmp_path):
    folder = shutil.copytree(FORMAT_1 / "study", tmp_path / "study")
    old = load_result(folder)
    (key,), scenario = old.swept, old.scenario
    sweep = {"seed": [7, scenario.seed], key: scenario.sweep[key]}
    grown = study(scenario, 20, sweep=sweep, out=folder).trials
    assert_frame_equal(grown, study(scenario, 20, sweep=sweep).trials)
    assert_frame_equal(load_result(folder).trials, grown)
    assert_frame_equal(load_result(folder / "release-0.1.0").rates, old.rates)
