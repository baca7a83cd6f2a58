"""Whether a car's own watermark is in its motion.

In each of two bands, the measured acceleration is compared with the engine's response to the intention and the
watermark. That response is a mix of a quick and a slow lag, whose two weights are learnt. The log-likelihood ratios of
"absent" against "present", each scaled by its band's running noise, add up in one CUSUM.
"""

from itertools import product
from typing import Any

import numpy as np

from ....sim.arrays import Array, kernel
from ...null.view import Lane
from .balance import CLIP, LOUD
from .blocks import BLOCK, blocks, clamp, record
from .witnesses import CRAWL, Name, Reports

BAND = record(
    "residual", "mark", "precision", "present", "absent", "typical", "noise", "loudness", "age",
    signal=3, filters=12, lags=4, weight=2, learnt=2, among=3,
)  # fmt: skip
"""`signal` has the acceleration, the intention and the watermark. `present` and `absent` are the residual's recent
power under either hypothesis, and `loudness` is the watermark's. `typical`, about the median of that power, and the
`learnt` weights move all the time. The test uses `noise` and `weight`, which catch up with them whenever the CUSUM is
back at 0, so that it does not learn what it is gathering evidence of."""
LISTENER = record("acceleration", "intention", "watermark", "closing", "deaf", "ratio", "information", "heard", "sum")

SLOW_LAG = 0.35
ALLOWANCE = 0.55
"""The watermark counts as absent if less than 1 − this share of it is there."""
EMPHASIS = 1.25
"""The ratios are weighted up, so that this witness gets about half of the false alarms."""
QUIET, SKEW = 1e-3, 1.5
"""A real car's band is never taken to be quieter than this, in (m/s²)²/Hz; and a power's mean over its median."""
RECOVERY = 2.0
"""The seconds for which the filters ring after a stop, a limit or an outage."""
OUTAGE = 0.35
"""A longer gap in the readings, in seconds, cannot be bridged."""
FAINTEST = 0.05
"""With less evidence than this in a second, a missing watermark would take minutes to show."""


class Listening:
    """It listens in the car's own speed, or in the gap of its `follower`."""

    def __init__(self, car: int, follower: int | None, lane: Lane, announced: bool, dt: float) -> None:
        self._cars, self._dt, self._limits = (car, follower or car), dt, lane.linear_range
        self._announced = float(announced)
        self.suspects: tuple[Name, ...] = ((follower, "gap"),) if follower else ((car, "speed"),)
        low, high = 0.93 * lane.band[0], min(1.1 * max(lane.band[1], 3 * lane.band[0]), 0.45 / dt)
        edges = low, np.sqrt(low * high) * 1.04, high
        self._lags = tuple(np.exp(-dt / max(lag, 1e-9)) for lag in (0.5 * lane.lags[car], SLOW_LAG))
        self._bands = [_design(edges[k], edges[k + 1], self._lags, lane.lags[car], dt) for k in range(2)]

    def start(self, trials: int) -> None:
        self.state, self._states = blocks(LISTENER, trials), [blocks(BAND, trials) for _ in self._bands]
        self.state["deaf"], self.state["heard"] = RECOVERY, 1
        for state, (_, share, weight, among) in zip(self._states, self._bands, strict=True):
            state["typical"] = state["noise"] = 2 * QUIET * share / self._dt
            state["weight"], state["learnt"], state["among"] = weight[:, None], weight[:, None], among[:, None]

    def prompt(self, watermark: Array) -> None:
        """Take the watermark of the last sample, which has acted since."""
        self._watermark = watermark

    def hear(self, reports: Reports, scores: Array) -> None:
        own, other = (reports[car] for car in self._cars)
        _gather(
            self.state,
            own,
            other,
            self._cars[0] != self._cars[1],
            self._watermark,
            self._dt,
            *self._limits,
            self._announced,
        )
        for state, (sections, share, _, _) in zip(self._states, self._bands, strict=True):
            _compare(state, self.state, sections, self._lags, share, self._dt)
        _accumulate(self.state, self._dt, scores)

    @property
    def blind(self) -> Array:
        return ((self.state["deaf"] > 0) | (self.state["heard"] < FAINTEST)).ravel()


def _design(low: float, high: float, kept: tuple[float, ...], lag: float, dt: float) -> tuple[Any, ...]:
    """A band's filter, the share of white noise that it passes, and the mean and covariance of the two weights over
    engines that are 0.5 to 1.7 times as slow as the model, up to 0.2 s late, and 15% weaker or stronger."""
    from scipy import signal

    sections = signal.butter(2, [low, high], "bandpass", fs=1 / dt, output="sos")
    passed = np.abs(signal.sosfreqz(sections, 4096)[1]) ** 2
    z = np.exp(2j * np.pi * np.linspace(low, high, 20) * dt)
    quick = (1 - kept[0]) / (1 - kept[0] / z)
    basis = np.column_stack([quick, quick * (1 - kept[1]) / (1 - kept[1] / z)])
    s, fits = np.log(z) / dt, []
    for slowness, delay, gain in product((0.5, 1.1, 1.7), (0, 0.1, 0.2), (0.85, 1.15)):
        response = gain * np.exp(-s * delay) / (1 + s * lag * slowness)
        fits.append(np.linalg.lstsq(np.vstack([basis.real, basis.imag]), np.r_[response.real, response.imag])[0])
    return sections, float(passed.mean()), np.mean(fits, axis=0), np.cov(np.transpose(fits))[np.tril_indices(2)]


@kernel
def _gather(
    listeners: Array,
    owns: Array,
    others: Array,
    by_gap: bool,
    watermark: Array,
    dt: float,
    low: float,
    high: float,
    announced: float,
) -> None:
    for b in range(len(listeners)):
        state, own, other, marks = listeners[b], owns[b], others[b], watermark[b * BLOCK :]
        for t in range(BLOCK):
            state.acceleration[t], state.watermark[t] = (
                other.gained[t] / dt * (other.seconds[t] < OUTAGE + dt),
                marks[t],
            )
            state.intention[t] = announced * own.intention_before[t]
            off = (own.speed[t] < CRAWL) | (state.intention[t] < low) | (state.intention[t] > high)
            off |= other.silence[t] > OUTAGE
            state.deaf[t] = RECOVERY if off else max(state.deaf[t] - dt, 0.0)
            state.ratio[t] = state.information[t] = 0.0
        for t in range(
            BLOCK if by_gap else 0
        ):  # the second difference of the gap, on top of the follower's acceleration
            if other.heard[t]:
                closing = other.opened[t] / other.seconds[t]
                state.acceleration[t] += (closing - state.closing[t]) / dt
                state.closing[t] = closing


@kernel
def _compare(
    bands: Array, listeners: Array, sections: Array, kept: tuple[float, float], share: float, dt: float
) -> None:
    for b in range(len(bands)):
        band, listener = bands[b], listeners[b]
        for t in range(BLOCK):
            band.signal[0, t] = clamp(listener.acceleration[t], 15.0)
            band.signal[1, t], band.signal[2, t] = listener.intention[t], listener.watermark[t]
        for row in range(3):
            for k in range(2):
                _filter(sections[k], band.signal[row], band.filters[4 * row + 2 * k], band.filters[4 * row + 2 * k + 1])
        _explain(band, kept)
        _weigh(band, listener, share, dt)
        _learn(band, listener, dt)


@kernel
def _filter(section: Array, values: Array, first: Array, second: Array) -> None:
    """One second-order section, in place."""
    b0, b1, b2, a1, a2 = section[0], section[1], section[2], section[4], section[5]
    for t in range(BLOCK):
        out = b0 * values[t] + first[t]
        first[t], second[t], values[t] = b1 * values[t] - a1 * out + second[t], b2 * values[t] - a2 * out, out


@kernel
def _explain(band: Any, kept: tuple[float, float]) -> None:
    """The watermark's expected response, and what it and the intention leave of the acceleration."""
    lags, weight = band.lags, band.weight
    for t in range(BLOCK):
        lags[0, t] += (1 - kept[0]) * (band.signal[1, t] - lags[0, t])
        lags[1, t] += (1 - kept[1]) * (lags[0, t] - lags[1, t])
        lags[2, t] += (1 - kept[0]) * (band.signal[2, t] - lags[2, t])
        lags[3, t] += (1 - kept[1]) * (lags[2, t] - lags[3, t])
        band.mark[t] = weight[0, t] * lags[2, t] + weight[1, t] * lags[3, t]
        band.residual[t] = band.signal[0, t] - weight[0, t] * lags[0, t] - weight[1, t] * lags[1, t] - band.mark[t]


@kernel
def _weigh(band: Any, listener: Any, share: float, dt: float) -> None:
    """The noise is what the better hypothesis leaves, so a missing watermark does not pass for noise.

    A burst counts as noise at once, but for as much as an old watermark on a tape could explain.
    """
    quick, floor = min(dt / 1.0, 0.5), QUIET * share / dt
    for t in range(BLOCK):
        residual, mark, awake = band.residual[t], band.mark[t], 1.0 * (listener.deaf[t] <= 0)
        band.present[t] += quick * (residual**2 - band.present[t])
        band.absent[t] += quick * ((residual + mark) ** 2 - band.absent[t])
        band.age[t] += awake * dt
        band.loudness[t] += dt / min(band.age[t] + dt, 20.0) * (mark * mark - band.loudness[t])
        recent = min(band.present[t], band.absent[t])
        power = max(SKEW * band.noise[t], recent - 1.5 * band.loudness[t], recent / 4, floor)
        band.precision[t] = awake * share / power
        band.residual[t] = clamp(residual, CLIP * np.sqrt(power) + abs(mark))
        listener.ratio[t] -= band.precision[t] * mark * (band.residual[t] + ALLOWANCE * mark)
        listener.information[t] += band.precision[t] * mark * mark


@kernel
def _learn(band: Any, listener: Any, dt: float) -> None:
    """Recursive least squares on the watermark alone, which unlike the intention does not depend on the noise."""
    lags, weight, learnt, among = band.lags, band.weight, band.learnt, band.among
    for t in range(BLOCK):
        pace, recent = (
            (0.05 if listener.sum[t] > LOUD else 1.0) * (band.precision[t] > 0),
            min(band.present[t], band.absent[t]),
        )
        band.typical[t] *= 1 + pace * dt / min(band.age[t] / 2 + 2, 10.0) * 2 * (recent - band.typical[t]) / (
            recent + band.typical[t]
        )
        band.typical[t] = max(band.typical[t], 1e-9)
        quick, slow = lags[2, t], lags[3, t]
        error = band.residual[t] + (weight[0, t] - learnt[0, t]) * quick + (weight[1, t] - learnt[1, t]) * slow
        first, second = among[0, t] * quick + among[1, t] * slow, among[1, t] * quick + among[2, t] * slow
        gain = pace * band.precision[t] / (1 + band.precision[t] * (first * quick + second * slow))
        learnt[0, t], learnt[1, t] = learnt[0, t] + gain * first * error, learnt[1, t] + gain * second * error
        among[0, t] += 2e-5 * dt - gain * first * first
        among[1, t] -= gain * first * second
        among[2, t] += 2e-5 * dt - gain * second * second
        catching_up = 1.0 if listener.sum[t] <= 0 else pace * dt / 40
        band.noise[t] += (1.0 if band.typical[t] < band.noise[t] else catching_up) * (band.typical[t] - band.noise[t])
        weight[0, t] += catching_up * (learnt[0, t] - weight[0, t])
        weight[1, t] += catching_up * (learnt[1, t] - weight[1, t])


@kernel
def _accumulate(listeners: Array, dt: float, scores: Array) -> None:
    """The sum is capped, so that it falls silent soon after an attack ends."""
    for b in range(len(listeners)):
        state, out = listeners[b], scores[b * BLOCK :]
        for t in range(BLOCK):
            fading = 1 - dt / 30 * (state.deaf[t] > 0)
            out[t] = state.sum[t] = min(max(state.sum[t] * fading + EMPHASIS * state.ratio[t], 0.0), 25.0)
            state.heard[t] += dt / 5 * ((1 - ALLOWANCE) * state.information[t] / dt - state.heard[t])
