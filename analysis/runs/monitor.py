"""One agent's tests outside the simulator: a sample at a time, or on a recorded log."""

import math
import os
import warnings
from collections import Counter
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...agents.detectors.protocol import RunningTest
from ...agents.subcontroller import Subcontroller
from ...scenarios.experiment import Draft
from ...scenarios.files.log import read_log
from ...scenarios.files.opening import open_table
from ...scenarios.files.table import DataTable
from ...scenarios.keys.resolve import as_data, identity
from ...scenarios.keys.scenario import ScenarioLike, load
from ...sim.arrays import Array
from ...sim.clock import to_steps
from ...sim.errors import InputError, WakemarkWarning, suggest
from ...sim.network.channel import LOST
from ...sim.network.links import Packet
from ..results.folder import versions
from ..results.frames import frame, plain
from ..results.result_types import Detection
from .log_noise import with_noise_of
from .partial_logs import for_columns
from .recorder import tests_table, watermark_columns


class _Decision(NamedTuple):
    time: float
    detector: str
    statistic: float
    threshold: float
    alarm: bool
    suspects: tuple[int, ...]


class Decision(_Decision):
    """One test at one sample. `robust` also says which channels it blames, and whether it cannot hear its watermark."""

    blamed: str = ""
    blind: bool = False


class Monitor:
    """An agent's observer and tests, as the simulator runs them. `columns` names what each sample must hold.

    The scenario gives the model, the gains, the channel and the plan.

    Parameters
    ----------
    scenario : a built-in name, a TOML file, a dict of keys or a Scenario.
    agent : whose tests.
    start : the time of the first sample.
    columns : those that the samples hold, if not all; the tests and their thresholds are then for those.

    Examples
    --------
    >>> monitor = Monitor("paper", agent=2)
    >>> monitor.update(dict.fromkeys(monitor.columns, 0.0))  # no window is full yet
    []
    """

    def __init__(
        self, scenario: ScenarioLike, agent: int, start: float = 0.0, columns: Iterable[str] | None = None
    ) -> None:
        self._draft = _draft(scenario, agent)
        self._absent: set[str] = set()
        if columns is not None and (missing := _missing(self._draft, agent, set(columns))):
            self._draft, self._absent = (
                Draft(for_columns(self._draft, agent, missing, "the columns given")),
                set(missing),
            )
        self._stage, self._number = self._draft.calibrate().stages[0], agent
        self._marks, self._readings = _columns(self._draft, agent)
        self.columns = [name for name in _all_columns(self._draft, agent) if name not in self._absent]
        self._expects_lateness = self._draft.scenario.network.max_delay is not None
        self.restart(start)

    def restart(self, time: float) -> None:
        """Forget the past, as after a break in the data. `time` is that of the next sample."""
        stage, number = self._stage, self._number
        self._step = round(time / stage.loop.dt)
        controller = stage.loop.controller(number, stage.plan, 1, stage.network.reception(number))
        responder = stage.responder(number)
        first = max(0, self._step + stage.handover)
        self._agent = Subcontroller(controller, stage.tests[number], 1, first, responder)

    def update(self, sample: Mapping[str, float | None]) -> list[Decision]:
        """Take one sample, and give the decisions of the tests whose windows are full.

        A reading of None or NaN means a lost packet. `delay_j` gives the seconds by which agent j's was late.
        """
        agent, step, dt = self._agent, self._step, self._stage.loop.dt
        if self._absent:
            sample = {**sample, **dict.fromkeys(self._absent, 0.0)}
        watermark = np.array([[_value(sample, name)] for name in self._marks])
        packets = {source: _packet(sample, source, names, dt) for source, names in self._readings.items()}
        if np.isnan(watermark).any():
            raise InputError(f"the watermark is missing at {step * dt:g} s, but an agent always knows its own")
        self._warn_of_lateness(packets)
        agent.watermark, agent.inbox = watermark, packets
        agent.test(step)
        agent.controller.act(step, agent.action)
        self._step += 1
        return [_decision(round(step * dt, 9), running) for running in agent.tests if running.deciding]

    def _warn_of_lateness(self, packets: Mapping[int, Packet]) -> None:
        """Once, unless the scenario itself says when a packet is too late."""
        latency = self._agent.controller.latency
        late = [j for j, packet in packets.items() if packet.delay is not None and latency < packet.delay[0] < LOST]
        if late and not self._expects_lateness:
            self._expects_lateness = True
            message = (
                f"delay_{late[0]} is above the {latency * self._stage.loop.dt:g} s that the scenario declares, so such "
                "packets count as lost; declare the radio with network.delay and network.jitter."
            )
            warnings.warn(message, WakemarkWarning, stacklevel=3)


def _decision(time: float, running: RunningTest) -> Decision:
    test, statistic, suspects = running.test, float(running.statistic[0]), tuple(map(int, running.named(0).split()))
    decision = Decision(time, test.name, statistic, test.threshold, statistic > test.threshold, suspects)
    decision.blamed, decision.blind = running.blamed(0), running.is_blind(0)
    return decision


def detect(
    scenario: ScenarioLike,
    log: str | os.PathLike[str],
    agent: int,
    time: str | None = None,
    *,
    honest: str | os.PathLike[str] | None = None,
) -> Detection:
    """Run an agent's tests on a log file, with the channels that it has.

    Parameters
    ----------
    scenario : a built-in name, a TOML file, a dict of keys or a Scenario.
    log : a file with a row for each sample.
    agent : whose log it is.
    time : the time column, if the header leaves a doubt.
    honest : an unattacked log of the same car, which sets the noise model.

    Examples
    --------
    >>> import wakemark
    >>> wakemark.run("paper").log(2).to_csv("log.csv", index=False)
    >>> verdicts = detect("paper", "log.csv", agent=2).agents
    """
    draft = _draft(scenario if honest is None else with_noise_of(scenario, honest, agent, time), agent)
    table, dt = open_table(Path(log)), draft.stages[0].loop.dt
    needed = [name for name in _all_columns(draft, agent) if name.lower() in table.bare_names]
    needed = [name for name in needed if not _is_sparse(table, name)]
    delays = [f"delay_{source}" for source in draft.stages[0].loop.models[agent].rows]
    steps, columns = read_log(table, needed, delays, dt, draft.scenario.duration or 0, time)
    if missing := _missing(draft, agent, set(needed)):
        draft = Draft(for_columns(draft, agent, missing, table.file))
    _require_some_on_time(draft, agent, {name: columns[name] for name in delays if name in columns}, table.file)
    monitor = Monitor(draft.scenario, agent)
    columns |= {name: np.zeros(len(steps)) for name in missing}  # no test reads them
    decisions: dict[tuple[int, str], list[Any]] = {(agent, spec.name): [] for spec in draft.specs}
    for k, step in enumerate(steps):
        if k == 0 or step != steps[k - 1] + 1:
            monitor.restart(step * dt)
        for each in monitor.update({name: values[k] for name, values in columns.items()}):
            row = step, each.statistic, each.threshold, " ".join(map(str, each.suspects)), each.blamed, each.blind
            decisions[agent, each.detector].append(row)
    if not any(decisions.values()):
        raise InputError(f"{Path(log).name} has too few rows in a row to fill a window; lower detector.window")
    if draft.stages[0].network.perfect and any(np.isnan(columns[name]).any() for name in needed):
        message = "The log has lost packets, but the scenario declares none; set network.loss if they are normal."
        warnings.warn(message, WakemarkWarning, stacklevel=2)
    tests, windows = tests_table(decisions, dt), {spec.name: spec.window for spec in draft.specs}
    manifest: dict[str, Any] = {
        "kind": "detection",
        "identity": identity([draft.scenario, agent, tests.statistic.tolist()]),
    }
    manifest |= {"log": Path(log).name, "versions": versions(), "scenario": as_data(draft.scenario)}
    return Detection(
        plain(manifest), {"tests": lambda: tests, "agents": lambda: _verdicts(tests, windows)}, draft.scenario
    )


def _require_some_on_time(draft: Draft, agent: int, delays: Mapping[str, Array], file: str) -> None:
    stage = draft.stages[0]
    declared = stage.network.latency(agent) * stage.loop.dt
    for name, values in delays.items():
        if len(known := values[np.isfinite(values)]) and known.min() > declared + 1e-9:
            raise InputError(
                f"every {name} of {file} is above the {declared:g} s that the scenario declares, so all those packets "
                f"would count as lost; declare the radio, as with network.delay = {np.quantile(known, 0.999):.3g}"
            )


def _is_sparse(table: DataTable, name: str) -> bool:
    """A blank loses its source's whole packet, so a channel that comes less often than the speed is best left out."""
    quantity, _, source = name.partition("_")
    if quantity not in ("position", "acceleration") or f"speed_{source}" not in table.bare_names:
        return False
    values, speeds = (table.numbers(table.find(each, "the log")) for each in (name, f"speed_{source}"))
    known = np.isfinite(speeds)
    return bool(np.count_nonzero(np.isnan(values[known])) > 0.2 * np.count_nonzero(known))


def _draft(scenario: ScenarioLike, agent: int) -> Draft:
    draft = Draft(load(scenario).set({"sweep": None, "attack": None, "recording": None}))
    if len(draft.stages) > 1:
        raise InputError("a log has fixed columns, so its scenario can have no manoeuvres; test each stretch alone")
    if agent not in draft.stages[0].loop.models:
        raise InputError(f"there is no agent {agent}; they are 1 to {len(draft.stages[0].loop.models)}")
    if not any(spec.agents is None or agent in spec.agents for spec in draft.specs):
        raise InputError(f"agent {agent} runs no detector; add it to detector.agents")
    return draft


def _columns(draft: Draft, agent: int) -> tuple[list[str], dict[int, list[str]]]:
    """The names of the watermark's entries, and of each source's readings."""
    loop = draft.stages[0].loop
    readings = {j: [f"{name}_{j}" for name in loop.message_channels(j)] for j in loop.models[agent].rows}
    return watermark_columns(len(loop.models[agent].watermark)), readings


def _all_columns(draft: Draft, agent: int) -> list[str]:
    marks, readings = _columns(draft, agent)
    return [*marks, *(name for names in readings.values() for name in names)]


def _missing(draft: Draft, agent: int, present: set[str]) -> list[str]:
    return [name for name in _all_columns(draft, agent) if name not in present]


def _value(sample: Mapping[str, Any], name: str) -> float:
    if name not in sample:
        raise InputError(f"the sample has no '{name}'; {suggest(name, map(str, dict(sample)))}")
    try:
        value = math.nan if pd.isna(sample[name]) else float(sample[name])
    except (TypeError, ValueError):
        value = math.inf
    if abs(value) > 1e30:
        raise InputError(f"the sample's {name} = {sample[name]!r} is not a finite number")
    return value


def _packet(sample: Mapping[str, Any], source: int, names: list[str], dt: float) -> Packet:
    values = np.array([[_value(sample, name)] for name in names])
    if np.isnan(values).any():
        return Packet(np.zeros_like(values), np.array([LOST]))
    delay = _value(sample, f"delay_{source}") if f"delay_{source}" in sample else 0
    if delay < 0:
        raise InputError(f"delay_{source} = {delay} is negative")
    return Packet(values, np.array([min(to_steps(delay, dt), LOST)]) if delay > 0 else None)


def _verdicts(tests: pd.DataFrame, windows: dict[str, int]) -> pd.DataFrame:
    """A row for each detector. Its suspects are those that half of the alarms named, or else the most named."""
    rows = []
    for (agent, detector), each in tests.groupby(["agent", "detector"], sort=False):
        alarms = each[each.alarm]
        votes = Counter(int(name) for names in alarms.suspects for name in names.split())
        named = sorted(source for source, count in votes.items() if count >= min(len(alarms) / 2, max(votes.values())))
        row = {"agent": agent, "detector": detector, "threshold": each.threshold.iloc[0], "decisions": len(each)}
        row |= {"alarms": len(alarms), "first_alarm": alarms.time.min(), "suspects": " ".join(map(str, named))}
        episodes = np.count_nonzero(np.diff(alarms.step, prepend=-np.inf) > windows[detector])
        blamed = alarms.blamed.mode()[0] if len(alarms) else ""
        rows.append(row | {"episodes": episodes, "blamed": blamed, "blind": each.blind.mean()})
    return frame(rows)
