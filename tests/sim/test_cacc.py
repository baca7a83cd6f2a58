import numpy as np
from scipy.integrate import solve_ivp
from support import quick, series
from wakemark.analysis import run
from wakemark.sim.world.cars import Vehicle


def test_a_sample_of_motion_solves_the_differential_equation():
    exact = solve_ivp(lambda _, x: [x[1], x[2], (1.5 - x[2]) / 0.3], (0, 0.1), [0, 20, -1], rtol=1e-12, atol=1e-12)
    np.testing.assert_allclose(Vehicle(4, 0.3, 4, 8, 0.7).transition(0.1) @ [20, -1, 1.5], exact.y[:, -1])


def test_cars_keep_their_limits_and_never_reverse():
    leader = {"profile": "brake", "start": 2.0, "deceleration": 9}
    result = run(quick(platoon={"model": "cacc", "max_braking": [5, 6, 7], "length": [12, 4, 4]}, leader=leader))
    states = result.states
    assert states.speed.min() == 0
    assert -5 <= series(states, "acceleration", car=1).min() < -4.8
    assert all(np.diff(series(states, "position", car=car)).min() > -1e-9 for car in (1, 2, 3))
    spacing = series(states, "position", car=1) - series(states, "position", car=2)
    np.testing.assert_allclose(spacing - 12, series(states, "gap", car=2))
