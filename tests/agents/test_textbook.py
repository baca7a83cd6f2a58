"""Mo, Chabukswar and Sinopoli, "Detecting Integrity Attacks on SCADA Systems", Theorems 5 and 6."""

import control
import numpy as np
import pytest
from support import assert_at_alpha, attack, detectors, quick, series
from wakemark.analysis import check, run, study

SCALAR = {"A": [[1.0]], "process_noise": 1.0, "agent": [{"B": [[1.0]], "C": [[1.0]], "sensor_noise": 0.1}]}


def textbook(variance, **keys):
    detector = [{"kind": "chi2", "window": 5, "knows_watermark": True}]
    return quick(
        precision=0.02,
        plant=SCALAR,
        design__estimate="filtered",
        detector=detector,
        watermark__variance=variance,
        **keys,
    )


@pytest.mark.parametrize(("variance", "power"), [(0, 0.05), (0.2, 0.141), (0.6, 0.357), (2, 0.771)])
def test_the_power_under_replay_is_the_published_one(variance, power):
    scenario = textbook(variance, duration=180, attack=[attack("replay", 100, sensor=1, lag=90)])
    assert study(scenario, 1500).rates.power[0] == pytest.approx(power, abs=0.02)


@pytest.mark.parametrize(("variance", "cost"), [(0, 1.710), (2, 6.946)])
def test_the_cost_is_the_published_one(variance, cost):
    states = run(textbook(variance, duration=30_000)).states
    assert np.mean(states.x1**2 + states.u1**2) == pytest.approx(cost, rel=0.03)


@pytest.mark.parametrize("A", [[[1.0, 1.0], [0.0, 1.0]], [[0.5, 1.0], [0.0, 0.0]]], ids=["regular", "singular"])
def test_a_lone_agent_with_a_filtered_estimate_is_textbook_lqg(A):
    A, B, C = np.array(A), np.array([[0.0], [1.0]]), np.array([[1.0, 0.0]])
    plant = {"A": A, "process_noise": 0.8, "agent": [{"B": B, "C": C, "sensor_noise": 1.0}]}
    result = run(quick(plant=plant, design__estimate="filtered", duration=200))
    K, P = control.dlqr(A, B, np.eye(2), np.eye(1))[0], control.dlqe(A, np.eye(2), C, 0.8 * np.eye(2), np.eye(1))[1]
    gain, x, inputs = P @ C.T / (C @ P @ C.T + 1), np.zeros(2), []
    for row in result.log(1).itertuples():
        x = x + gain @ (row.y1_1 - C @ x)
        inputs.append(row.watermark - K[0] @ x)
        x = A @ x + B[:, 0] * inputs[-1]
    np.testing.assert_allclose(series(result.states, "u1"), inputs[-200:], atol=1e-4)


@pytest.mark.parametrize("network", [{}, {"topology": "BD"}, {"loss": 0.2, "jitter": 0.08}])
def test_a_platoon_with_filtered_estimates_has_its_false_alarms_and_its_predicted_residuals(network):
    scenario = quick(
        precision=0.05, network=network, design__estimate="filtered", detector=detectors("wishart", "innovation")
    )
    assert_at_alpha(study(scenario, 400).rates, 0.05)
    measured = check(scenario.set({"network.loss": network.get("loss", 1e-9)})).pairs.R
    for solved, seen in zip(check(scenario).pairs.R, measured, strict=True):
        np.testing.assert_allclose(np.diag(solved), np.diag(seen), rtol=0.03)
