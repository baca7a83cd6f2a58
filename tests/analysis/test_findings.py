import pytest
from support import attack, quick, series
from wakemark.analysis import detection_delay, run, study
from wakemark.sim import InputError


@pytest.mark.parametrize("trial", range(4))
def test_a_run_dates_a_detection_from_its_longest_alarm(trial):
    result = run(quick(attack=[attack("ramp", sensor=1, rate=2)], detector__alpha=0.3), trial)
    times, alarms = (series(result.tests, column, agent=2) for column in ("time", "alarm"))
    start = times[alarms == 0][-1] + 0.05 - 5  # the ramp is never lost again
    words = "during a false alarm" if start < -1e-9 else f"after {round(start, 2):g} s" if start > 1e-9 else "at once"
    assert f"Car 2 detected it with wishart {words}" in " ".join(str(result).split())


def test_a_study_names_its_attack():
    assert "Attack: bias on link [1, 2], speed." in str(
        study(quick(attack=[attack("bias", link=[1, 2], channel="speed")]), 2)
    )


def test_an_alarm_at_the_deadline_counts():
    trials = study(quick(attack=[attack("ramp", sensor=1, rate=0.5)], deadline=0.5), 300).trials.dropna(subset="delay")
    assert (trials.delay == 0.5).any()
    assert (trials.detected == (trials.delay <= 0.5)).all()


def test_a_summary_says_when_it_leaves_cells_out():
    scenario = quick(duration=15, attack=[attack("ramp", sensor=2, channel="speed")], deadline=0.1)
    result = study(scenario, 200, sweep={"attack.rate": [0.05, 50]})
    assert result.rates.detection_rate.min() < 0.3 and "leave out cells" in " ".join(str(result).split())


def test_a_rate_of_false_alarms_cannot_be_swept_beside_a_threshold():
    with pytest.raises(InputError, match=r"has a threshold, so detector\.alpha would have no effect"):
        study(quick(detector__threshold=130), 2, sweep={"detector.alpha": [0.01, 0.2]})


def test_the_delays_of_an_empty_attack_stand_beside_chance():
    scenario = quick(attack=[attack("bias", sensor=2, value=0.0)])
    delays = detection_delay(scenario, per_hour=[300], trials=200)
    assert delays.chance_rate.between(0.02, 0.2).all() and delays.detection_rate.equals(delays.chance_rate)
