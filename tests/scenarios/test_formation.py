import numpy as np
import pytest
from support import attack, detectors, quick, series
from wakemark.analysis import run, study

JOIN_AND_LEAVE = [{"kind": "join", "behind": 1, "time": 12}, {"kind": "leave", "car": 2, "time": 30}]


def scenario(model, **keys):
    return quick(precision=0.05, duration=50, platoon__model=model, network__topology="PF", **keys)


@pytest.mark.parametrize("model", ["kinematic", "cacc"])
def test_cars_keep_their_numbers_and_move_smoothly_through_manoeuvres(model):
    result = run(scenario(model, manoeuvre=[*JOIN_AND_LEAVE, {"kind": "leave", "car": 1, "time": 45}]))
    orders = result.states.groupby("time").car.agg(list)
    assert [orders[time] for time in (0, 12, 30, 45)] == [[1, 2, 3], [1, 4, 2, 3], [1, 4, 3], [4, 3]]
    for car in 1, 2, 3, 4:
        position, speed = (series(result.states, name, car=car) for name in ("position", "speed"))
        np.testing.assert_allclose(np.diff(position), speed[:-1] * 0.05, atol=0.05)
    assert result.agents.min_gap.min() > 8
    assert {"join", "leave", "blind", "watching"} <= set(result.events.kind)


@pytest.mark.parametrize("model", ["kinematic", "cacc"])
def test_manoeuvres_raise_no_false_alarms_and_a_lying_newcomer_is_caught(model):
    keys = {"attack": [attack("insider", 42, car=4)], "detector": detectors("wishart", window=60)}
    rates = study(scenario(model, manoeuvre=JOIN_AND_LEAVE, **keys), 300).rates
    assert rates.false_alarm_rate.max() < 0.075
    assert series(rates, "power", agent=3) > 0.9


def test_links_come_and_go():
    changes = [{"kind": "connect", "link": [1, 3], "time": 5}, {"kind": "disconnect", "link": [1, 3], "time": 9}]
    times = series(run(scenario("cacc", manoeuvre=changes)).messages, "time", sender=1, receiver=3)
    assert (times.min(), times.max()) == (5, 8.95)


@pytest.mark.parametrize(
    ("leader", "distance"),
    [
        ({"speed": 10}, 100),
        ({"profile": "sine", "period": 20, "amplitude": 2}, 200 + 40 / np.pi),
        ({"profile": "brake", "start": 1, "deceleration": 4}, 70),
        ({"points": [[0, 0], [10, 10]]}, 50),
    ],
)
def test_the_leader_covers_the_distance_of_its_profile(leader, distance):
    assert run(quick(leader=leader)).to_dict()["distance"] == pytest.approx(distance, abs=1)
