import contextlib
import warnings
from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal
from support import attack, detectors, quick
from wakemark.analysis import Monitor, detect, load_result, run
from wakemark.sim import InputError, WakemarkWarning

KEYS = {"detector": detectors("wishart", "innovation"), "attack": [attack(link=[1, 2])]}
SCENARIOS = {
    "paper": quick(**KEYS, leader__profile="sine"),
    "bad radio": quick(**KEYS, network={"loss": 0.2, "jitter": 0.08}),
    "cacc": quick(**KEYS, platoon__model="cacc", response__kind="fallback", leader={"profile": "brake", "start": 4}),
    "plant": quick("two-state", **KEYS, duration=100),
}


@pytest.mark.parametrize("scenario", SCENARIOS.values(), ids=SCENARIOS)
@pytest.mark.parametrize("style", [{}, {"sep": ";", "decimal": ",", "encoding": "utf-16"}], ids=["plain", "excel"])
def test_an_exported_log_gives_the_runs_own_statistics(tmp_path, scenario, style):
    result = run(scenario)
    result.log(2).to_csv(tmp_path / "log.csv", index=False, **style)
    wanted = result.tests.query("agent == 2").reset_index(drop=True)
    assert_frame_equal(detect(scenario, tmp_path / "log.csv", 2).tests, wanted, rtol=0, atol=1e-9)


@cache
def recorded():
    return run(quick(attack=[attack(link=[1, 2])]))


def test_a_monitor_takes_one_sample_at_a_time():
    log = recorded().log(2)
    monitor = Monitor(quick(), 2, start=log.time[0])
    decisions = [each for sample in log.to_dict("records") for each in monitor.update(sample)]
    assert [each.statistic for each in decisions] == recorded().tests.query("agent == 2").statistic.tolist()
    assert (decisions[-1].alarm, decisions[-1].suspects) == (True, (1,))


def test_a_rigs_log_may_have_epoch_times_other_units_and_a_hole(tmp_path):
    log = recorded().log(2).query("not 3 < time < 4")
    log = log.assign(time=log.time + 1.7e9, speed_1=log.speed_1 * 3.6).rename(columns={"speed_1": "Speed_1 (km/h)"})
    log.to_csv(tmp_path / "log.csv", index=False)
    with pytest.warns(WakemarkWarning):
        found = detect(quick(), tmp_path / "log.csv", 2)
    np.testing.assert_allclose(found.tests.statistic[-20:], recorded().tests.query("agent == 2").statistic[-20:])
    found.save(tmp_path / "out")
    assert load_result(tmp_path / "out").agents.suspects[0] == "1"


def test_a_wholly_blank_column_is_named_even_where_loss_is_declared(tmp_path):
    recorded().log(2).assign(gap_3=None).to_csv(tmp_path / "log.csv", index=False)
    with pytest.warns(WakemarkWarning, match="gap_3 is blank in every row"):
        detect(quick(network={"loss": 0.2}), tmp_path / "log.csv", 2)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda log: log.drop(columns="gap_3"), "no column 'gap_3'"),
        (lambda log: log.assign(time=log.time * 2), "a row every 0.1 s"),
        (lambda log: log.head(5), "too few rows"),
    ],
)
def test_a_log_that_does_not_fit_is_refused(tmp_path, change, cause):
    change(recorded().log(2)).to_csv(tmp_path / "log.csv", index=False)
    with pytest.raises(InputError, match=cause):
        detect(quick(), tmp_path / "log.csv", 2)


@given(
    st.integers(0, 3000), st.integers(0, 200), st.binary(max_size=4) | st.text(",;\n-e.9: ", max_size=6).map(str.encode)
)
def test_any_damage_to_a_log_gives_finite_statistics_or_a_clear_error(tmp_path, place, cut, junk):
    text = recorded().log(2).tail(70).round(3).to_csv(index=False).encode()
    (tmp_path / "log.csv").write_bytes(text[:place] + junk + text[place + cut :])
    with contextlib.suppress(InputError), warnings.catch_warnings(action="ignore", category=WakemarkWarning):
        assert np.isfinite(detect(quick(), tmp_path / "log.csv", 2).tests.statistic).all()
