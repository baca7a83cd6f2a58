"""Shaped watermarks, against SciPy's spectra and the formulas of Mo, Weerakkody and Sinopoli."""

import numpy as np
import pytest
from scipy import signal
from support import attack, quick, series
from wakemark.analysis import run, study
from wakemark.scenarios import Scenario, load
from wakemark.sim import InputError, WakemarkWarning

PUBLISHED = Scenario(
    duration=200,
    plant={"A": [[1, 1], [0, 1]], "process_noise": 0.8, "agent": [{"B": [[0], [1]], "C": [[1, 0]], "sensor_noise": 1}]},
    design={"estimate": "filtered"},
    detector=[
        {"kind": "likelihood", "window": 1, "alpha": 0.005},
        {"kind": "chi2", "knows_watermark": True, "window": 1, "alpha": 0.005},
    ],
)


def watermark_of(keys):
    scenario = quick(duration=600, watermark=keys, detector={"kind": "chi2", "threshold": 1e9})
    return series(run(scenario).states, "watermark", car=1)


def test_a_band_has_its_variance_and_its_power_lies_in_the_band():
    values = watermark_of({"spectrum": "band", "band": [0.5, 1.5], "variance": 0.04})
    frequencies, power = signal.welch(values, fs=20, nperseg=1024)
    assert values.var() == pytest.approx(0.04, rel=0.12)
    assert power[(frequencies > 0.4) & (frequencies < 1.8)].sum() > 0.95 * power.sum()


def test_a_users_filter_has_the_correlation_of_its_pole():
    values = watermark_of({"spectrum": "filter", "denominator": [1, -0.7]})
    assert np.corrcoef(values[1:], values[:-1])[0, 1] == pytest.approx(0.7, abs=0.03)


def test_the_ride_is_as_gentle_as_asked():
    road = load("road").set({"platoon.size": 3, "duration": 40, "detector.threshold": 9})
    marked, plain = (study(road.set({"watermark.rms_acceleration": size}), 400).rates for size in (0.05, 0))
    acceleration, jerk = (np.sqrt(marked[name] ** 2 - plain[name] ** 2) for name in ("rms_acceleration", "rms_jerk"))
    assert acceleration.between(0.044, 0.052).all()
    assert (jerk < 0.25).all()


@pytest.mark.parametrize(("spectrum", "powers"), [("white", [0.062, 0.040]), ("optimal", [0.098, 0.073])])
def test_the_published_powers_for_a_cost_of_10(spectrum, powers):
    keys = {
        "watermark": {"spectrum": spectrum, "cost": 10},
        "attack": [attack("replay", 100.0, sensor=1, lag=100, seamless=True)],
    }
    assert study(PUBLISHED.set(keys), 3000).rates.power.tolist() == pytest.approx(powers, rel=0.1)


@pytest.mark.parametrize("spectrum", ["white", "optimal"])
def test_the_watermark_adds_its_cost_to_the_optimal_23_10(spectrum):
    keys = {"watermark": {"spectrum": spectrum, "cost": 10}, "duration": 15_000, "detector.threshold": 1e9}
    states = run(PUBLISHED.set(keys)).states
    assert (states.x1**2 + states.x2**2 + states.u1**2).mean() == pytest.approx(33.10, rel=0.05)


@pytest.mark.parametrize(
    ("keys", "says"),
    [
        ({"spectrum": "band", "band": [0.5, 0.51]}, "pure tone"),
        ({"spectrum": "band", "band": [1, 12]}, "half the sample rate"),
        ({"spectrum": "filter", "denominator": [1, -1.1]}, "unstable"),
        ({"band": [0.2, 0.5]}, "belongs to"),
        ({"variance": 0.1, "cost": 1}, "keep one"),
        ({"kind": "band"}, "a shape is watermark.spectrum"),
    ],
)
def test_a_watermark_that_cannot_work_is_refused(keys, says):
    with pytest.raises(InputError, match=says):
        run(quick(watermark=keys))


def test_a_users_watermark_remembers_through_a_manoeuvre():
    forgotten = []

    def watchful(pulse):
        if pulse.step > 0 and pulse.memory.get("last") != pulse.step - 1:
            forgotten.append(pulse.step)
        pulse.memory["last"] = pulse.step
        return 0.3 * pulse.rng.normal(pulse.inputs)

    keys = {"network__topology": "PF", "manoeuvre": [{"kind": "connect", "link": [1, 3], "time": 5.0}]}
    run(quick(watermark__kind=watchful, **keys))
    assert not forgotten


def test_a_users_watermark_is_sized_on_the_cars_that_have_it():
    def odd_cars(pulse):
        return pulse.rng.normal(1) * (pulse.agent % 2)

    keys = {"platoon__process_noise": 1e-12, "platoon__sensor_noise": 1e-10, "detector__threshold": 1e9}
    scenario = quick(platoon__model="cacc", watermark={"kind": odd_cars, "rms_acceleration": 0.05}, **keys)
    assert study(scenario, 100).rates.rms_acceleration[[0, 2]].between(0.043, 0.052).all()


def test_a_users_pure_tone_gets_a_warning():
    def tone(pulse):
        phase = pulse.memory.setdefault("phase", 2 * np.pi * pulse.rng.uniform(1))
        return 0.3 * np.sin(3 * pulse.step * pulse.dt + phase)

    with pytest.warns(WakemarkWarning, match="repeats itself"):
        run(quick(watermark__kind=tone, detector__threshold=1e9))
