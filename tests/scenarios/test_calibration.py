import logging

import numpy as np
import pytest
from support import assert_at_alpha, detectors, quick
from wakemark.analysis import check, run, study
from wakemark.scenarios import experiment
from wakemark.sim import InputError, WakemarkWarning

NETWORKS = {
    "loss": {"loss": 0.3},
    "bursts": {"loss": 0.3, "burst": 5},
    "delay": {"delay": 0.1, "topology": "BDL"},
    "relayed jitter": {"jitter": 0.12, "topology": "BD", "sharing": "relay"},
}


@pytest.mark.parametrize("network", NETWORKS.values(), ids=NETWORKS)
def test_a_declared_bad_radio_is_no_attack(network):
    scenario = quick(precision=0.05, network=network, detector=detectors("wishart", "innovation"))
    assert_at_alpha(study(scenario, 600).rates, 0.05)


def test_a_small_alpha_is_met_from_the_first_window():
    rates = study(quick(precision=0.05, duration=1.0, detector__alpha=0.01), 40_000).rates
    assert_at_alpha(rates, 0.05, alpha=0.01)


def test_false_alarms_per_hour_counts_episodes():
    scenario = quick(precision=0.05, duration=60, detector__false_alarms_per_hour=20)
    assert_at_alpha(study(scenario, 1200).rates, 0.05, alpha=20, column="false_alarms_per_hour")
    result = run(scenario.set({"duration": 400}))
    assert result.agents.false_episodes.sum() == (result.events.kind == "alarm").sum() > 0


def test_calibration_is_repeatable_ignores_the_seed_and_is_done_once_for_a_sweep(caplog):
    first = run(quick()).agents.threshold
    experiment._recent.clear()
    caplog.clear()
    with caplog.at_level(logging.INFO, "wakemark"):
        rates = study(quick(), 10, sweep={"seed": [1, 2]}, batch=3).rates
    assert caplog.messages == ["Calibrating wishart"]
    assert rates.threshold.tolist() == 2 * first.tolist()


def test_a_rate_that_calibration_can_barely_support_gets_a_warning():
    with pytest.warns(WakemarkWarning, match="met only to about"):
        check({"calibration": {"max_samples": 1e5}})


def test_a_statistic_with_ties_gets_a_warning():
    with pytest.warns(WakemarkWarning, match="repeats values"):
        run(quick(detector__kind=lambda window: np.sign(window.residual[0, 0])))


def test_a_network_that_makes_the_loop_unstable_is_refused():
    plant = {"A": [[2, 0], [0, 2]], "agent": [{"B": [1, 0], "C": [0, 1]}, {"B": [0, 1], "C": [1, 0]}]}
    with pytest.raises(InputError, match="unstable"):
        check({"plant": plant, "network": {"loss": 0.9}, "duration": 200})
