import numpy as np
import pytest
from support import ROOT, SHARED, attack, detectors, needs_shared, quick, series
from wakemark.agents import Verdict
from wakemark.agents.responses import fallback
from wakemark.analysis import check, run, speed_gain, study


def platoon(size=4, topology="PF", **keys):
    return quick(platoon={"model": "cacc", "size": size}, network={"topology": topology}, **keys)


@pytest.mark.parametrize(("dt", "size"), [(0.01, 3), (0.05, 10), (0.1, 10)])
def test_a_speed_wave_shrinks_as_the_transfer_function_says(dt, size):
    leader = {"profile": "sine", "amplitude": 2.0, "period": 8.0}
    scenario = platoon(size, platoon__dt=dt, duration=48, leader=leader, watermark__variance=0.02)
    states = run(scenario).states.query("time >= 24")
    waves = [abs(np.fft.rfft(series(states, "speed", car=car))[3]) for car in range(1, size + 1)]
    gains = np.divide(waves[1:], waves[:-1])
    assert (gains < 1).all()
    np.testing.assert_allclose(gains, speed_gain(scenario, [8.0]).gain, rtol=0.05)


def test_with_fast_samples_the_transfer_function_is_ploegs():
    periods = np.array([4.0, 10.0, 30.0])
    gains = speed_gain(platoon(2, platoon__dt=0.005), periods).gain
    np.testing.assert_allclose(gains, 1 / np.abs(1 + 0.7 * 2j * np.pi / periods), rtol=0.01)


def test_check_finds_radar_alone_string_unstable_at_the_headway_where_cacc_is_stable():
    assert check(platoon()).string_stability.stable.all()
    assert "not string stable" in check(platoon(platoon__controller="acc")).warnings[-1]


def test_messages_carry_the_intention_and_not_the_watermark():
    result = run(platoon(duration=60))
    told = series(result.messages, "sent", sender=1, channel="acceleration")
    assert abs(np.corrcoef(told, series(result.states, "watermark", car=1))[0, 1]) < 4 / np.sqrt(len(told))


def test_stopping_and_starting_is_no_attack():
    leader = {"points": [[0, 20], [5, 20], [9, 0], [14, 0], [22, 24], [26, 5]]}
    rates = study(platoon(precision=0.05, duration=30, leader=leader, detector=detectors("wishart", "innovation")), 300)
    assert rates.rates.false_alarm_rate.max() < 0.075
    assert rates.rates.collision_rate.max() == 0


@needs_shared
def test_a_recorded_drive_raises_no_more_false_alarms_and_hides_no_attack():
    leader = {"trace": SHARED / "data" / "dynamic_part22.csv", "speed": "Speed1", "unit": "m/s"}
    keys = {"duration": None, "leader": leader, "attack": [attack(start=22, link=[2, 3], variance=0.2)]}
    rates = study(platoon(precision=0.05, detector=detectors("wishart", "innovation"), **keys), 200).rates
    assert rates.false_alarm_rate.max() < 0.075
    assert series(rates, "power", agent=3).min() > 0.95


def test_the_fallback_prevents_the_collision_of_the_example():
    result = study(quick(ROOT / "examples" / "fallback.toml"), 100, sweep={"response.kind": ["none", "fallback"]})
    collisions = result.rates.groupby("response.kind").collision_rate.max()
    assert (collisions["none"] >= 0.5, collisions["fallback"]) == (True, 0)
    assert result.rates.query("agent == 2").warned_rate.iloc[0] == 1


def test_the_fallback_confirms_opens_the_gap_slowly_and_rejoins():
    memory, actions = {}, []
    for step in range(400):
        alarm = np.array([10 <= step < 100, step == 10])  # a lasting alarm, and a single one
        actions.append(fallback(Verdict(2, step, 0.1, (1, 2), True, alarm, np.array([alarm, alarm & False]), memory)))
    dropped, gap = np.array([each.distrust[0] for each in actions]), np.array([each.extra_gap for each in actions])
    assert np.flatnonzero(dropped[:, 0]).tolist() == list(range(12, 199))
    assert not dropped[:, 1].any()
    assert (gap.max(), gap[-1, 0]) == (10, 0)
    assert np.abs(np.diff(gap[:, 0])).max() == pytest.approx(0.1)
