"""The closed loop that a scenario describes, on a given network."""

from dataclasses import replace

import numpy as np

from ..agents.design.platoon import PAPER_K, PAPER_L, neighbour_law
from ..agents.design.synthesis import synthesise
from ..agents.loop import LinearLoop, Loop
from ..sim.network import Network
from ..sim.platoon import kinematic_system
from .formation import Fleet
from .plant import build_system, design_choices
from .scenario import Scenario


def build_loop(scenario: Scenario, network: Network) -> Loop:
    sources = {agent: network.sources(agent) for agent in network.graph}
    if scenario.plant:
        system = build_system(scenario.plant, scenario.watermark)
        return LinearLoop(*synthesise(system, sources, design_choices(scenario.design, system, scenario.plant.agent)))
    return _kinematic(scenario, sources)


def _kinematic(scenario: Scenario, sources: dict[int, tuple[int, ...]]) -> Loop:
    platoon, design, fleet = scenario.platoon, scenario.design, Fleet(scenario)
    watermarks = {car: float(fleet.watermark[car]) for car in sources}
    system = kinematic_system(watermarks, platoon.dt, platoon.process_noise, platoon.sensor_noise)
    choices = design_choices(design, system)
    as_in_paper = platoon.dt == 0.05 and [len(heard) for heard in sources.values()] == [3, 3, 3]
    if not design.changed("feedback", "K", "state_weight", "input_weight"):
        K = PAPER_K if as_in_paper else neighbour_law(sources, platoon.dt)
        choices = replace(choices, K={car: K[rows] for car, rows in system.inputs.items()})
    if as_in_paper and not design.changed("observer", "L"):
        choices = replace(choices, L={car: PAPER_L[:, columns] for car, columns in system.outputs.items()})
    return LinearLoop(
        *synthesise(system, sources, choices), lengths=np.array([fleet["length"][car] for car in sources])
    )
