import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from support import attack, detectors, quick
from wakemark.analysis import study
from wakemark.analysis.results.comparing import _paired
from wakemark.analysis.results.typesetting import enough_digits
from wakemark.sim import InputError

NAMES = "[a]_b & 5% $x^2$ #{~}\\ |<*`", "α≥ü 车\n\\input{x}"


def test_a_difference_is_that_of_the_rates_and_sharper_than_their_own_intervals():
    scenario = quick(detector=detectors("wishart", "chi2"), attack=[attack(sensor=1, variance=5e-4)])
    result = study(scenario, 300, sweep={"attack.variance": [5e-4, 6e-4]})
    rates = result.rates.query("detector == 'wishart' and agent == 1")
    row = result.compare({"attack.variance": 6e-4}, {"attack.variance": 5e-4}).differences.iloc[0]
    assert row.difference == pytest.approx(np.diff(rates.power.astype(float))[0])
    assert 0 < row.difference_low < row.difference < row.difference_high
    assert row.difference_high - row.difference_low < 0.5 * (rates.power_high - rates.power_low).min()
    assert len(result.compare("wishart", "chi2", "detection_rate").differences) == 6
    with pytest.raises(InputError, match="did you mean 'chi2'"):
        result.compare("wishart", "chi")


@pytest.mark.parametrize(("decisions", "shift"), [(1, 0.3), (1, 0.0), (50, 0.1)])
def test_the_interval_covers_the_true_difference(decisions, shift):
    from scipy.stats import norm

    rng, covered = np.random.default_rng(0), []
    truth = norm.cdf((shift - 1) / 1.25**0.5) - norm.cdf(-1 / 1.25**0.5)
    for _ in range(400):
        luck = rng.normal(size=100)
        hits = [(luck + 0.5 * rng.normal(size=(decisions, 100)) + each > 1).sum(axis=0) for each in (shift, 0)]
        sides = [
            pd.DataFrame({"trial": range(100), "true_alarms": each, "attacked_decisions": decisions}) for each in hits
        ]
        found = _paired(*sides, "power")
        covered.append(found["difference_low"] <= truth <= found["difference_high"])
    assert np.mean(covered) > 0.95 - 3 * np.sqrt(0.05 * 0.95 / 400)


@pytest.fixture(scope="module")
def named():
    return study(quick(detector=[{"name": name, "window": 20} for name in NAMES], attack=[attack(sensor=1)]), 20)


def test_tables_have_the_rates_and_names_stay_text(named):
    row = named.rates.iloc[0]
    cell = f"{row.chance_power:.2f} [{row.chance_power_low:.2f}, {row.chance_power_high:.2f}]"
    markdown, latex = (write(["chance_power"], agent=1, digits=2) for write in (named.to_markdown, named.to_latex))
    assert cell in markdown and cell in latex
    assert {line.replace("\\\\", "").replace("\\|", "").count("|") for line in markdown.splitlines()} == {4}
    assert latex.isascii() and "\\input" not in latex
    assert {line.replace("\\&", "").count("&") for line in latex.splitlines() if line.endswith("\\\\")} == {2}


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="LaTeX is not installed")
def test_the_latex_compiles(named, tmp_path):
    body = named.to_latex() + named.compare(*NAMES).to_latex()
    (tmp_path / "t.tex").write_text("\\documentclass{article}\\begin{document}\n" + body + "\\end{document}\n")
    done = subprocess.run(
        ["pdflatex", "-halt-on-error", "t.tex"], cwd=tmp_path, capture_output=True, stdin=subprocess.DEVNULL
    )
    assert done.returncode == 0, done.stdout[-800:]


def test_keys_that_change_together_are_compared_together_and_the_table_names_its_rate():
    cells = [{"detector.kind": "wishart", "detector.window": 20}, {"detector.kind": "chi2", "detector.window": 10}]
    result = study(quick(attack=[attack(sensor=1)]), 20, sweep=cells)
    comparison = result.compare("chi2", "wishart", "detection_rate")
    assert (comparison.first, len(comparison.differences)) == ("chi2, detector.window=10", 3)
    assert "difference in detection rate" in comparison.to_markdown()
    for bad in {"rates": ["power"]}, {"agent": 9}, {"digits": -1}:
        with pytest.raises(InputError):
            comparison.to_latex(**bad)


def test_a_small_rate_is_not_printed_as_zero():
    assert [enough_digits(pd.Series(rates), None) for rates in ([0.00016, 0], [0.5], [0], [np.nan])] == [5, 3, 3, 3]
