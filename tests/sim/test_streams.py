import numpy as np
from scipy import stats
from wakemark.sim.streams import Streams


def test_the_generator_is_numpys_sfc64():
    stream = Streams(3, [5]).open("x")
    bits = np.random.SFC64()
    bits.state = bits.state | {"state": {"state": stream._state[:, 0].copy()}}
    assert np.array_equal(stream.uniform(100)[:, 0], np.random.Generator(bits).random(100))


def test_normal_numbers_are_normal_out_to_the_tails():
    values = Streams(0, range(2000)).open("x").normal(2000).ravel()
    edges = np.r_[-np.inf, np.linspace(-4.2, 4.2, 85), np.inf]
    assert stats.chisquare(np.histogram(values, edges)[0], np.diff(stats.norm.cdf(edges)) * len(values)).pvalue > 1e-3


def test_a_trial_is_the_same_in_any_batch():
    alone, among = (Streams(1, trials).open("x").normal(500) for trials in ([7], range(300)))
    assert np.array_equal(alone[:, 0], among[:, 7])


def test_seeds_trials_purposes_and_families_are_independent():
    named = [Streams(0, [0, 1]).open("a"), Streams(1, [0, 1]).open("a"), Streams(0, [0, 1]).open("b")]
    values = np.hstack([stream.normal(10_000) for stream in [*named, Streams(0, [0, 1], "other").open("a")]])
    assert np.abs(np.corrcoef(values.T) - np.eye(8)).max() < 4 / np.sqrt(10_000)
