import pytest
from support import attack, quick, series
from wakemark.analysis import run, study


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
