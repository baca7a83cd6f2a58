import numpy as np
import pandas as pd
import pytest
from support import attack, detectors, quick, series
from wakemark.analysis import dataset, load_result, run, study
from wakemark.analysis.studies import datasets
from wakemark.sim import InputError

SCENARIO = quick(
    duration=4,
    platoon={"model": "cacc"},
    network={"topology": "PLF", "loss": 0.2, "delay": 0.1},
    attack=[attack("bias", 1.0, link=[1, 3], channel="speed", spread=2.0)],
)


def test_the_rows_are_those_of_a_run_and_the_labels_mark_the_lies(tmp_path):
    samples, alone = dataset(SCENARIO, 5, tmp_path), run(SCENARIO, 3)
    seen, truth = (
        read("train", agent=3).query("trial == 3 and source == 1") for read in (samples.observed, samples.truth)
    )
    link = alone.messages.query("sender == 1 and receiver == 3 and channel == 'speed' and step < 78")
    np.testing.assert_array_equal(seen.reading_speed, series(link, "received"))
    np.testing.assert_array_equal(seen.watermark, series(alone.states, "watermark", car=3)[:78])
    np.testing.assert_array_equal(truth.true_speed, link.true)
    assert seen.heard.tolist() == (~link.lost).tolist()
    assert truth.attacked.tolist() == link.attacked.tolist() and 0 < truth.attacked.mean() < 1
    others = samples.truth("train").query("agent != 3 or source != 1")
    assert others.attack_on.any() and not others.attacked.any()


def test_a_plugin_is_given_the_residuals_that_it_was_trained_on(tmp_path):
    def latest(window):
        return window.residual[-1, window.view.channels.index((2, "gap"))]

    scenario = SCENARIO.set({"detector": [{"kind": latest, "window": 1, "agents": [2], "threshold": 1.0}]})
    seen = dataset(scenario, 1, tmp_path).observed(agent=2).query("source == 2")
    np.testing.assert_array_equal(seen.residual_gap, run(scenario).tests.statistic)


def test_truth_is_kept_apart_the_split_is_by_trial_and_batches_change_nothing(tmp_path, monkeypatch):
    whole = dataset(SCENARIO, 20, tmp_path / "a")
    monkeypatch.setattr(datasets, "BATCH_BYTES", 5e5)
    parts = dataset(SCENARIO, 20, tmp_path / "b")
    assert len(list((tmp_path / "b/observed/train").iterdir())) > 2
    train, test = parts.observed(), parts.observed("test")
    assert train.equals(whole.observed()) and train.equals(pd.read_parquet(tmp_path / "b/observed/train"))
    assert (train.trial.nunique(), test.trial.nunique(), set(train.trial) & set(test.trial)) == (16, 4, set())
    assert not train.columns.str.contains("attack|true").any()
    described = (tmp_path / "b/columns.md").read_text()
    assert all(f"| {name} |" in described for name in [*train, *load_result(tmp_path / "b").truth()])


def test_nothing_is_overwritten_unasked(tmp_path):
    (tmp_path / "mine/truth").mkdir(parents=True)
    with pytest.raises(InputError, match="already has a truth"):
        dataset(SCENARIO, 1, tmp_path / "mine")
    dataset(SCENARIO, 9, tmp_path / "set")
    with pytest.raises(InputError, match="--overwrite"):
        dataset(SCENARIO, 2, tmp_path / "set")
    assert dataset(SCENARIO, 2, tmp_path / "set", test_share=0, overwrite=True).observed().trial.nunique() == 2


@pytest.mark.filterwarnings("ignore:Kinematic cars")
def test_a_detector_for_some_agents_gives_them_what_it_gives_everywhere():
    everywhere = quick(detector=detectors("wishart", "innovation"), attack=[attack(sensor=2)])
    limited = everywhere.set({"detector.1.agents": [2], "detector.2.agents": [1, 2]})
    some, all_of_them = (study(each, 20).rates.set_index(["agent", "detector"]) for each in (limited, everywhere))
    assert list(some.index) == [(1, "innovation"), (2, "wishart"), (2, "innovation"), (3, "none")]
    columns = ["threshold", "power", "false_alarm_rate"]
    assert np.array_equal(some[columns][:3].astype(float), all_of_them.loc[some.index[:3], columns].astype(float))
    assert some.min_gap.iloc[3] == all_of_them.min_gap.iloc[4] and pd.isna(some.detection_rate.iloc[3])
    acting = run(limited.set({"response": {"kind": "fallback", "detector": "wishart"}, "calibration.precision": 0.15}))
    assert set(acting.events.query("kind == 'fallback'").agent) == {2}
    assert "With none" not in str(acting)
