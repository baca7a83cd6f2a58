import numpy as np
import pytest
from pandas.testing import assert_frame_equal
from support import assert_at_alpha, attack, quick
from wakemark.agents import Action
from wakemark.analysis import run, study
from wakemark.sim import PluginError, WakemarkWarning


def test_an_attacker_as_a_function_or_a_class_equals_the_built_in_one():
    def shift(signal, by):
        return signal.values + by

    class Shift:
        def __init__(self, by):
            self.by = by

        def __call__(self, signal):
            return signal.values + self.by

    wanted = study(quick(attack=[attack("bias", sensor=1, value=0.2)]), 20).trials
    for kind in shift, Shift, Shift(0.2):
        options = {} if isinstance(kind, Shift) else {"by": 0.2}
        assert_frame_equal(study(quick(attack=[attack(kind, sensor=1, **options)]), 20).trials, wanted)


def test_a_detector_as_a_function_or_a_class_is_calibrated():
    def energy(window):
        return (window.residual**2).sum(axis=(0, 1))

    class Energy:
        def __init__(self, view, window):
            self.window, self.past = window, []

        def update(self, sample):
            self.past = [*self.past, (sample.residual**2).sum(axis=0)][-self.window :]
            return sum(self.past)

    rates = study(quick(detector=[{"kind": kind, "window": 10} for kind in (energy, Energy)]), 300).rates
    assert_at_alpha(rates, 0.1)
    np.testing.assert_allclose(rates.threshold[::2], rates.threshold[1::2])


def test_a_response_decides_whom_a_car_trusts():
    def shun(verdict):
        return Action(np.equal(verdict.sources, 3)[:, None] & np.full_like(verdict.suspects, verdict.agent != 3))

    keys = {"attack": [attack("bias", link=[3, 2], value=50)]}
    trusting, wary = (run(quick(response={"kind": kind}, **keys)).agents.max_gap_error.max() for kind in ("none", shun))
    assert wary < 1 < trusting


def wrong_shape(_):
    return np.zeros((7, 7))


def raises(_):
    raise KeyError("oops")


def forgets(_):
    pass


@pytest.mark.parametrize("plugin", [wrong_shape, raises, forgets])
@pytest.mark.parametrize("table", ["attack", "detector", "response"])
def test_a_faulty_plugin_is_named(table, plugin):
    keys = {"attack": [attack(plugin, sensor=1)], "detector": [{"kind": plugin}], "response": {"kind": plugin}}
    with pytest.raises(PluginError, match=f"{table} '{plugin.__name__}'"):
        run(quick(**{table: keys[table]}))


def test_nan_from_a_plugin_is_refused():
    with pytest.raises(PluginError, match="NaN or infinity at step 100"):
        run(quick(attack=[attack(lambda signal: signal.values * np.nan, sensor=1)]))


@pytest.mark.parametrize(
    "lie", [lambda s: 2 * s.values.mean() - s.values, lambda s: s.values + np.random.default_rng().normal()]
)
def test_a_study_warns_of_a_plugin_that_ties_a_trial_to_its_batch(lie):
    with pytest.warns(WakemarkWarning, match="from step 100, so this study depends on its batches"):
        study(quick(attack=[attack(lie, sensor=1)]), 4)


@pytest.mark.parametrize(
    ("lie", "hint"),
    [
        (lambda s: s.values + s.rng.normal(0, 1, s.values.shape), r"normal\(rows\)"),
        (lambda s: s.values + s.watermark, "the key `car`"),
        (lambda s: s.values + (1 if s.elapsed > 1 else 0), "np.where"),
    ],
)
def test_a_common_slip_gets_a_hint(lie, hint):
    with pytest.raises(PluginError, match=hint):
        study(quick(attack=[attack(lie, sensor=1)]), 2)
