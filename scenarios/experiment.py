"""A scenario made ready to run: files read, input checked, gains designed, thresholds calibrated."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from ..agents.attacks.attacker import Attack
from ..agents.attacks.forgeries import Stealthy
from ..agents.attacks.tapes import Delay
from ..agents.loops.cacc_loop import CaccLoop
from ..agents.plugins.guards import is_builtin
from ..sim.arrays import Array
from ..sim.clock import to_steps
from ..sim.errors import InputError, WakemarkWarning
from ..sim.network.links import Network
from ..sim.plan import Plan
from ..sim.streams import Streams
from ..sim.world.plant import World
from .batches import batch_size, values_kept
from .build.attack_targets import build_attack
from .build.cautions import cautions
from .build.closed_loop import build_loop, warn_of_idle_keys
from .build.detector_specs import DetectorSpec, detector_specs
from .build.formation import Lineup, lineups
from .build.response_choice import build_response
from .build.rooms import cruise_plan, plans
from .build.topology import build_network, check_links_exist
from .build.truth import build_world, depends_on_the_drive
from .build.watermarking import marked_loop
from .calibration.drives import STEADY, VARIED
from .calibration.fixed_point import allow_for
from .calibration.honest import HonestLoop
from .calibration.stability import require_stability
from .calibration.stealth import tune
from .calibration.thresholds import LONGEST, Tests, calibrate, decisions_needed
from .keys.resolve import identity, plugins_in, resolve
from .keys.scenario import Scenario
from .simulation import Simulation, Stage

MAX_STEPS = 10_000_000
MAX_TRIAL_BYTES = 2e9

_recent: dict[str, HonestLoop] = {}  # so that calls in a row do not design and calibrate again


@dataclass
class Shared:
    """What the drafts of one call work out once: each distinct loop, and the thresholds that rest on plug-ins.

    Those are never kept for a later call, since anything inside a plug-in may have changed by then.
    """

    loops: dict[str, HonestLoop] = field(default_factory=dict)
    calibrated: dict[Any, Any] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Experiment:
    """All that a worker needs to run any trials of a scenario."""

    scenario: Scenario
    stages: Sequence[Stage]
    attacks: Sequence[Attack]
    lineups: Sequence[Lineup]
    detectors: Sequence[str]
    deadline: int
    """The steps after an attack's onset in which an alarm counts as its detection."""

    @property
    def dt(self) -> float:
        return self.stages[0].loop.dt

    @property
    def steps(self) -> int:
        return self.stages[-1].steps.stop

    @property
    def agents(self) -> list[int]:
        return sorted({agent for stage in self.stages for agent in stage.loop.models})

    @property
    def batch_size(self) -> int:
        tapes = sum(
            to_steps(attack.behaviour.lag, self.dt)
            * max(sum(len(tap.chosen) for tap in stage.taps[k]) for stage in self.stages)
            for k, attack in enumerate(self.attacks)
            if isinstance(attack.behaviour, Delay)
        )
        return batch_size(self.stages, tapes)

    def presence(self, agent: int) -> range:
        """The steps for which an agent is there."""
        stages = [stage for stage in self.stages if agent in stage.loop.models]
        return range(stages[0].steps.start, stages[-1].steps.stop)

    def attacked(self, stage: Stage, step: int, onsets: Sequence[Array]) -> Array | None:
        """The trials in which some attack is on, given each attack's `onsets`; None before any can be."""
        if not self.attacks or step < min(attack.schedule.start for attack in self.attacks):
            return None
        attacks = zip(self.attacks, onsets, stage.taps, strict=True)
        return np.any([attack.schedule.active(step, onset) & bool(taps) for attack, onset, taps in attacks], axis=0)

    def simulate(self, trials: Sequence[int], attacked: bool = True) -> Simulation:
        return Simulation(self.stages, Streams(self.scenario.seed, trials), self.attacks if attacked else ())


class Draft:
    """A scenario that has passed every check and has its gains. `calibrate` does the slow rest."""

    def __init__(self, scenario: Scenario, shared: Shared | None = None) -> None:
        shared = shared or Shared()
        self._calibrated = shared.calibrated
        self.scenario = scenario = resolve(scenario)
        dt = (scenario.plant or scenario.platoon).dt
        steps = to_steps(scenario.duration or 0, dt)
        if not 1 <= steps <= MAX_STEPS:
            raise InputError(f"duration = {scenario.duration} is {steps} samples; it must be 1 to {MAX_STEPS:,}")
        self.specs = detector_specs(scenario.detector)
        response = build_response(scenario, [spec.name for spec in self.specs])
        warn_of_idle_keys(scenario)
        if scenario.plant:
            self.lineups, planned = [Lineup(0, tuple(range(1, len(scenario.plant.agent) + 1)))], [Plan()]
        else:
            self.lineups, planned = plans(scenario, lineups(scenario, steps), steps)
        networks = [build_network(scenario.network, lineup, dt) for lineup in self.lineups]
        check_links_exist(scenario.network, networks)
        self.honest = [_honest_loop(scenario, network, shared.loops) for network in networks]
        stops = [*(lineup.start for lineup in self.lineups[1:]), steps]
        self.stages = [
            Stage(
                range(lineup.start, stop),
                _real_world(scenario, honest),
                honest.loop,
                honest.network,
                plan,
                response=response,
            )
            for lineup, stop, honest, plan in zip(self.lineups, stops, self.honest, planned, strict=True)
        ]
        self.deadline = max(spec.window for spec in self.specs) + self.stages[0].latency
        if scenario.deadline:
            self.deadline = to_steps(scenario.deadline, dt)
        self.attacks: list[Attack] = []
        for number, table in enumerate(scenario.attack, 1):
            attack, taps = build_attack(table, f"attack.{number}", self.stages, self.attacks)
            self.attacks.append(attack)
            self.stages = [
                replace(stage, taps=[*stage.taps, here]) for stage, here in zip(self.stages, taps, strict=True)
            ]
        self.cautions = cautions(self.stages, self.lineups, self.attacks, self.deadline)
        """What would surprise a reader of the results."""
        for honest, stage in zip(self.honest, self.stages, strict=True):
            for spec in self.specs:
                spec.check(honest.loop.views)
                decisions_needed(honest, spec.window, spec.rate)
                if spec.window + stage.latency > steps:
                    message = f"Detector '{spec.name}' never decides: the run ends before its window is full."
                    warnings.warn(message, WakemarkWarning, stacklevel=2)
            windows = sum(spec.window for spec in self.specs)
            if 8 * (values_kept(stage) + 2 * stage.loop.channels * windows) > MAX_TRIAL_BYTES:
                raise InputError("one trial's windows would need over 2 GB; lower detector.window or thin the graph")

    def calibrate(self) -> Experiment:
        stages = []
        for honest, stage in zip(self.honest, self.stages, strict=True):
            tests = self._tests(honest, stage)
            stages.append(replace(stage, tests={agent: [each[agent] for each in tests] for agent in stage.loop.models}))
        attacks = list(self.attacks)
        for place, attack in enumerate(attacks):
            if isinstance(attack.behaviour, Stealthy):
                attacks[place] = tune(stages, attack, place, self.scenario.calibration.seed)
        names = [spec.name for spec in self.specs]
        return Experiment(self.scenario, stages, attacks, self.lineups, names, self.deadline)

    def drives(self, spec: DetectorSpec) -> tuple[str, ...]:
        """Where the model is wrong, a statistic depends on the drive. Unless the platoon only ever cruises as
        calibration's does, its threshold must then hold on harsh drives too."""
        scenario = self.scenario
        if scenario.plant or scenario.calibration.drives == "cruise":
            return STEADY
        cruises = not scenario.changed("leader", "manoeuvre")
        if scenario.calibration.drives == "varied" or (
            depends_on_the_drive(self.honest[0].stage.world) and not cruises
        ):
            return VARIED
        return STEADY

    def _tests(self, honest: HonestLoop, stage: Stage) -> list[Tests]:
        keys, tests = zip(*(self._calibrate(honest, spec) for spec in self.specs), strict=True)
        if not (stage.response and honest.loop.feels_responses):
            return list(tests)
        response, steps = self.scenario.response, self.stages[-1].steps.stop
        builtin = not any(callable(table.kind) for table in (response, *self.scenario.detector))
        kept = honest.calibrated if builtin else self._calibrated
        key = keys, steps, identity([response, [spec.name for spec in self.specs]]), builtin or id(response.kind)
        if key not in kept:
            kept[key] = allow_for(
                stage.response, honest, list(tests), [spec.rate for spec in self.specs], steps, keys[0][-1]
            )
        return kept[key]

    def _calibrate(self, honest: HonestLoop, spec: DetectorSpec) -> tuple[Any, Tests]:
        """A detector's tests while nobody responds, and a key to all that they depend on."""
        steps, builtin, drives = self.stages[-1].steps.stop, is_builtin(spec.plugin), self.drives(spec)
        kept = honest.calibrated if builtin else self._calibrated
        key = honest, identity([spec.plugin, spec.options]), spec.window, spec.rate, drives, builtin or id(spec.plugin)
        if key not in kept or kept[key].horizon not in (None, steps):
            kept[key] = calibrate(honest, spec.tests(honest.views), spec.rate, steps, drives)
        tests, horizon, hardest = kept[key]
        if horizon:
            message = (
                f"The statistic of '{spec.name}' does not settle, so its threshold gives {spec.rate} only on average "
                f"over {min(steps, LONGEST) * honest.loop.dt:g} s, and depends on the duration."
            )
            warnings.warn(message, WakemarkWarning, stacklevel=2)
        return (key, horizon, hardest), {agent: replace(test, name=spec.name) for agent, test in tests.items()}


def _honest_loop(scenario: Scenario, network: Network, loops: dict[str, HonestLoop]) -> HonestLoop:
    cars, declared = tuple(network.graph), scenario.world.as_declared()
    tables = (
        scenario.platoon,
        scenario.plant,
        scenario.design,
        scenario.watermark,
        scenario.network,
        scenario.calibration,
    )
    plugins = plugins_in([*tables, declared])
    key = identity([cars, list(network.graph.edges), tables, declared, [id(each) for each in plugins]])
    if key in loops:
        return loops[key]
    honest = _recent.pop(key, None)
    if honest is None:
        loop, plan = (
            marked_loop(scenario, partial(build_loop, scenario, network)),
            Plan() if scenario.plant else cruise_plan(scenario, cars),
        )
        stage = Stage(range(0), build_world(scenario, loop, declared), loop, network, plan)
        honest = HonestLoop(stage, scenario.calibration, not declared.departs)
    if not plugins:
        _recent[key] = honest  # now the newest
    if len(_recent) > 4:
        del _recent[next(iter(_recent))]
    loops[key] = honest
    return honest


def _real_world(scenario: Scenario, honest: HonestLoop) -> World:
    """Unless a formula has shown that the loop is stable in it, it is tried."""
    loop, table = honest.loop, scenario.world
    world, key = build_world(scenario, loop, table), identity(table)
    if key in honest.stable_in:
        return world
    if table.departs:
        require_stability(replace(honest.stage, world=world), "in this [world]")
    elif isinstance(loop, CaccLoop) and not loop.proven_stable:
        names = " and ".join(sorted({f"'{loop.law_name(car)}'" for car in loop.convoy.ahead}))
        require_stability(honest.stage, f"under the control law {names}")
    honest.stable_in.add(key)
    return world
