import io
from functools import cache

import matplotlib.pyplot as plt
import numpy as np
import pytest
from support import attack, detectors, quick, series
from wakemark.analysis import check, roc, run, study
from wakemark.sim import InputError

SCENARIO = quick(attack=[attack(sensor=1, variance=0.003)], detector__name="_$a^$")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@cache
def swept():
    return study(SCENARIO, 50, sweep={"platoon.size": [3, 4], "network.topology": ["PF", "full"]})


@pytest.mark.parametrize("size", [3, 12])
@pytest.mark.parametrize("name", ["statistics", "speeds", "gaps", "graph", "visibility"])
def test_a_plot_of_a_run_draws_on_the_axes_given(name, size):
    figure, ax = plt.subplots()
    assert getattr(run(SCENARIO.set({"platoon.size": size, "network.topology": "PF"})).plot, name)(ax=ax) is ax
    assert ax.has_data()
    figure.savefig(io.BytesIO())


def test_the_papers_figure_has_both_statistics_the_threshold_and_the_attack():
    attacked, honest = run(SCENARIO), run(SCENARIO.set({"attack": []}))
    ax = attacked.plot.statistics(2, honest=honest)
    drawn = {line.get_label(): line.get_ydata() for line in ax.lines}
    assert np.array_equal(drawn["attacked"], series(attacked.tests, "statistic", agent=2))
    assert np.array_equal(drawn["unattacked"], series(honest.tests, "statistic", agent=2))
    assert set(drawn["threshold"]) == {attacked.agents.threshold[1]}
    assert (ax.patches[0].get_x(), ax.patches[0].get_width()) == (5, 5)


def test_the_heat_map_and_the_power_curves_show_the_rates():
    power = series(swept().rates, "power", agent=1).reshape(2, 2).T
    assert np.array_equal(swept().plot.heatmap(agent=1).images[0].get_array(), power)
    assert np.array_equal([bars.lines[0].get_ydata() for bars in swept().plot.power(agent=1).containers], power)
    delays = series(swept().rates, "median_delay", agent=1).reshape(2, 2).T
    assert np.array_equal(swept().plot.heatmap(rate="median_delay", agent=1).images[0].get_array(), delays)


def test_the_delay_curve_reaches_the_detection_rate_at_the_deadline():
    times, shares = swept().plot.delays(agent=1).lines[0].get_data()
    assert shares[times <= 1][-1] == pytest.approx(swept().rates.detection_rate[0])


def test_the_other_results_plot_themselves():
    alphas = study(SCENARIO, 50, sweep={"detector.alpha": [0.05, 0.2]})
    plant = run(quick("two-state", duration=150))
    for ax in roc(SCENARIO, 100).plot(), alphas.plot.roc(), check(SCENARIO).plot(), plant.plot.states():
        assert ax.has_data()
        ax.figure.savefig(io.BytesIO())


def test_asking_for_what_is_not_there_lists_what_is():
    with pytest.raises(InputError, match="choose from 1, 2, 3"):
        run(SCENARIO).plot.statistics(9)


def test_a_series_keeps_its_colour_and_its_legend_fits_a_column():
    result = study(
        quick(attack=[attack(sensor=1)], detector=detectors("chi2", "innovation", "wishart")),
        10,
        sweep={"network.loss": [0, 0.1]},
    )
    every, one = result.plot.power(), result.plot.power(detector="innovation")
    assert every.containers[1].lines[0].get_color() == one.containers[0].lines[0].get_color()
    assert every.get_xlabel() == "share of packets lost"
    for ax in every, result.plot.delays():
        ax.figure.canvas.draw()
        box, page = ax.get_legend().get_window_extent(), ax.figure.bbox
        assert ax.figure.get_figwidth() == 3.5 and box.x0 >= 0 and box.x1 <= page.x1 and box.y1 <= page.y1


def test_the_attacked_car_stands_out_among_many():
    keys = {"platoon": {"size": 12, "model": "cacc"}, "network": {"topology": "PF"}, "attack": [attack(sensor=9)]}
    boldest = max(run(quick(**keys)).plot.gaps().lines, key=lambda line: line.get_linewidth())
    assert boldest.get_label() == "car 9, attacked"
