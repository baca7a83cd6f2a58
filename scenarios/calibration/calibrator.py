"""From detector tables to each agent's tests, with thresholds that are found once and kept."""

import warnings
from dataclasses import replace
from typing import Any

from ...agents.plugins.guards import is_builtin
from ...sim.errors import InputError, WakemarkWarning
from ..build.detector_specs import DetectorSpec
from ..build.linear_system import per_agent
from ..build.truth import depends_on_the_drive
from ..keys.resolve import identity
from ..keys.scenario import Scenario
from ..simulation import Stage
from .drives import STEADY, VARIED
from .fixed_point import allow_for
from .honest import HonestLoop
from .thresholds import LONGEST, Tests, calibrate, fit


class Calibrator:
    """One scenario's detectors. `with_plugins` keeps thresholds that rest on plug-ins, for this call alone."""

    def __init__(self, scenario: Scenario, specs: list[DetectorSpec], steps: int, with_plugins: dict[Any, Any]) -> None:
        self._scenario, self._specs, self._steps, self._with_plugins = scenario, specs, steps, with_plugins

    def drives(self, honest: HonestLoop, spec: DetectorSpec) -> tuple[str, ...]:
        """Where the model is wrong, a statistic depends on the drive. Unless the platoon only ever cruises as
        calibration's does, its threshold must then hold on harsh drives too."""
        scenario, choice = self._scenario, self._scenario.calibration.drives
        if scenario.plant or choice == "cruise":
            return STEADY
        exposed = depends_on_the_drive(honest.stage.world) and scenario.changed("leader", "manoeuvre")
        return VARIED if choice == "varied" or spec.reads_messages or exposed else STEADY

    def tests(self, honest: HonestLoop, stage: Stage) -> list[Tests]:
        keys, tests = zip(*(self._alone(honest, spec) for spec in self._specs), strict=True)
        given = [spec.threshold is not None for spec in self._specs]
        if not (stage.response and honest.loop.feels_responses) or all(given):
            return list(tests)
        if any(given):
            raise InputError("with a response outside CACC, give a threshold for every detector or for none")
        response, rates = self._scenario.response, [spec.rate for spec in self._specs]
        builtin = not any(callable(table.kind) for table in (response, *self._scenario.detector))
        kept = honest.calibrated if builtin else self._with_plugins
        key = keys, self._steps, identity([response, [spec.name for spec in self._specs]]), builtin or id(response.kind)
        if key not in kept:
            kept[key] = allow_for(stage.response, honest, list(tests), rates, self._steps, keys[0][-1])
        return kept[key]

    def _alone(self, honest: HonestLoop, spec: DetectorSpec) -> tuple[Any, Tests]:
        """A detector's tests while nobody responds, and a key to all that they depend on."""
        if spec.threshold is not None:
            levels = per_agent(spec.threshold, self._scenario.agent_count, "detector.threshold")
            tests = fit(honest, spec.tests(honest.views_for(spec.reads_messages)))
            return None, {agent: replace(test, threshold=float(levels[agent - 1])) for agent, test in tests.items()}
        builtin, drives = is_builtin(spec.plugin), self.drives(honest, spec)
        kept = honest.calibrated if builtin else self._with_plugins
        key = honest, identity([spec.plugin, spec.options]), spec.window, spec.rate, drives, builtin or id(spec.plugin)
        if key not in kept or kept[key].horizon not in (None, self._steps):
            kept[key] = calibrate(
                honest, spec.tests(honest.views_for(spec.reads_messages)), spec.rate, self._steps, drives
            )
        tests, horizon, hardest = kept[key]
        if horizon:
            message = (
                f"The statistic of '{spec.name}' does not settle, so its threshold gives {spec.rate} only on average "
                f"over {min(horizon, LONGEST) * honest.loop.dt:g} s, and depends on the duration."
            )
            warnings.warn(message, WakemarkWarning, stacklevel=2)
        return (key, horizon, hardest), {agent: replace(test, name=spec.name) for agent, test in tests.items()}
