"""A detector table, checked and turned into each agent's test."""

import inspect
from dataclasses import dataclass
from typing import Any

from ...agents.detectors import DETECTORS
from ...agents.detectors.protocol import Test
from ...agents.detectors.custom import Guarded
from ...agents.null import View
from ...agents.plugins.guards import check_options, is_builtin, look_up, name_of
from ...sim.errors import InputError
from ..keys import schema
from ..calibration.thresholds import Rate

DEFAULT_ALPHA = 0.05


@dataclass(frozen=True)
class DetectorSpec:
    name: str
    plugin: Any
    window: int
    options: dict[str, Any]
    rate: Rate

    def tests(self, views: dict[int, View]) -> dict[int, Test]:
        """Each agent's test, still without a threshold."""
        return {agent: Test(self.name, self._detector(view), view, self.window) for agent, view in views.items()}

    def check(self, views: dict[int, View]) -> None:
        """Raise at once what building the tests would raise later."""
        if is_builtin(self.plugin) and hasattr(self.plugin, "check"):
            if not any(view.watermark.any() for view in views.values()) and getattr(self.plugin, "needs_watermark", False):
                raise InputError(
                    f"the {self.name} detector needs a watermark, but every agent's has zero variance; set "
                    "watermark.variance above 0, or use the chi2, cusum or mewma detector"
                )
            for view in views.values():
                self.plugin.check(view, self.window)

    def _detector(self, view: View) -> Any:
        if is_builtin(self.plugin):
            return self.plugin(view, self.window, **self.options)
        return Guarded(view, self.window, self.plugin, self.options)


def detector_specs(tables: tuple[schema.Detector, ...]) -> list[DetectorSpec]:
    specs: list[DetectorSpec] = []
    for number, table in enumerate(tables, 1):
        key = f"detector.{number}"
        plugin, name = look_up(table.kind, DETECTORS, f"{key}.kind"), table.name or name_of(table.kind)
        if any(spec.name == name for spec in specs):
            raise InputError(f"two detectors are named '{name}'; give {key} a `name` of its own")
        supplied = 2 if inspect.isclass(plugin) else 1
        options = check_options(plugin, supplied, table.model_extra or {}, key, tuple(schema.Detector.model_fields))
        per_hour = table.false_alarms_per_hour
        specs.append(
            DetectorSpec(
                name, plugin, table.window, options, Rate(None if per_hour else table.alpha or DEFAULT_ALPHA, per_hour)
            )
        )
    return specs
