"""One trial, with everything recorded."""

from functools import cache
from numbers import Integral
from typing import Any

import pandas as pd

from ..scenarios.experiment import Draft
from ..scenarios.resolve import as_data, identity
from ..scenarios.scenario import ScenarioLike, load
from ..sim.errors import InputError
from ..sim.platoon import Platoon
from .check import visibility
from .events import Events
from .frames import frame, plain
from .recorder import Recorder
from .results import Run
from .storage import versions
from .trials import Summary

MAX_RECORDED = 100_000_000


def run(scenario: ScenarioLike, trial: int = 0) -> Run:
    """Simulate one trial of a scenario. It is the very trial that a study has under that number."""
    if not (isinstance(trial, Integral) and 0 <= trial < 2**63):
        raise InputError(f"trial = {trial!r}: trials are whole numbers from 0")
    draft, trial = Draft(load(scenario).set({"sweep": None})), int(trial)
    if (
        sum(len(stage.steps) * len(model.channels) for stage in draft.stages for model in stage.loop.models.values())
        > MAX_RECORDED
    ):
        raise InputError(
            f"a run records every message, and this one has over {MAX_RECORDED:,}; shorten it or use a study"
        )
    experiment = draft.calibrate()
    recorder, events, summary = Recorder(), Events(experiment), Summary(experiment, [trial])
    simulation = experiment.simulate([trial])
    for step in simulation.all_steps():
        recorder.update(simulation, step)
        if step >= 0:
            events.update(simulation, step)
            summary.update(simulation, step)
    agents, tests = summary.table().drop(columns=["trial", "chance"]), cache(recorder.tests)
    manifest: dict[str, Any] = {
        "kind": "run",
        "identity": identity([experiment.scenario, trial]),
        "seed": experiment.scenario.seed,
        "trial": trial,
        "versions": versions(),
        "scenario": as_data(experiment.scenario),
    }
    if isinstance(simulation.plant, Platoon):
        manifest["distance"] = simulation.plant.travelled[0]

    def seen() -> pd.DataFrame:
        return frame(visibility(experiment.stages[0].loop)).astype({"lag": "Int64"})

    def links() -> pd.DataFrame:
        rows = [
            (stage.steps.start * experiment.dt, stage.steps.stop * experiment.dt, *edge)
            for stage in experiment.stages
            for edge in stage.network.graph.edges
        ]
        return pd.DataFrame(rows, columns=["start", "stop", "sender", "receiver"]).round(9)

    tables = {"states": recorder.states, "sensors": recorder.sensors, "messages": recorder.messages, "tests": tests}
    tables |= {
        "agents": lambda: agents,
        "events": lambda: events.table(tests(), agents),
        "links": links,
        "visibility": seen,
    }
    return Run(plain(manifest), tables, experiment.scenario, recorder.log)
