"""The closed loop that a scenario describes, on a given network."""

import warnings
from dataclasses import fields, replace

import numpy as np

from ...agents.estimators.convoy import Convoy
from ...agents.laws.transfer import CONTROLLERS, Gains
from ...agents.loops.cacc_loop import CaccLoop
from ...agents.design.platoon_gains import PAPER_K, PAPER_L, neighbour_law
from ...agents.design.synthesis import synthesise
from ...agents.loops.loop import LinearLoop, Loop
from ...sim.world.cars import Vehicle
from ...sim.errors import InputError, WakemarkWarning, suggest
from ...sim.network.links import Network
from ...sim.world.platoon import kinematic_system
from .formation import Fleet
from .linear_system import build_system, design_choices
from ..keys.scenario import Scenario

PAPER, NEIGHBOUR, GIVEN = "the paper's", "the neighbour law", "that of [design]"
_CACC_KEYS = "controller", "headway", "lag", "max_acceleration", "max_braking", "kp", "kd", "leader_weight"


def build_loop(scenario: Scenario, network: Network) -> Loop:
    sources = {agent: network.sources(agent) for agent in network.graph}
    if scenario.plant:
        system = build_system(scenario.plant, scenario.watermark)
        choices = design_choices(scenario.design, system, scenario.plant.agent)
        return LinearLoop(*synthesise(system, sources, choices), GIVEN)
    return _cacc(scenario, network) if scenario.platoon.model == "cacc" else _kinematic(scenario, sources)


def warn_of_idle_keys(scenario: Scenario) -> None:
    """Keys of one vehicle model may stay in a scenario of the other, so that a sweep can compare the two."""
    platoon, design = scenario.platoon, scenario.design
    if platoon.model == "cacc":
        idle = [f"design.{key}" for key in design.changed(*type(design).model_fields)]
    else:
        idle = [f"platoon.{key}" for key in platoon.changed(*_CACC_KEYS)]
    if scenario.plant and design.changed("gains"):
        raise InputError("design.gains picks among the designs for a platoon; a [plant] has design.feedback")
    if idle:
        message = f"With platoon.model = '{platoon.model}', {' and '.join(idle)} will have no effect."
        warnings.warn(message, WakemarkWarning, stacklevel=2)


def _cacc(scenario: Scenario, network: Network) -> Loop:
    platoon, fleet, cars = scenario.platoon, Fleet(scenario), list(network.graph)
    vehicles = {car: Vehicle(*(fleet[key.name][car] for key in fields(Vehicle))) for car in cars}
    gains = {}
    for car in cars:
        controller, weight = fleet["controller"][car], fleet["leader_weight"][car]
        if controller not in CONTROLLERS:
            raise InputError(f"platoon.controller = {controller!r} is unknown; {suggest(controller, CONTROLLERS)}")
        if weight is None:  # constant spacing is string stable only with the leader's help
            weight = 0.0 if vehicles[car].headway else 0.5
        if weight > 1:
            raise InputError(f"platoon.leader_weight = {weight}: it must be between 0 and 1")
        gains[car] = Gains(controller, fleet["kp"][car], fleet["kd"][car], weight * (cars[0] in network.sources(car)))
    convoy = Convoy(vehicles, fleet.watermark, platoon.dt, platoon.process_noise, platoon.sensor_noise)
    return CaccLoop(convoy, gains, network)


def _kinematic(scenario: Scenario, sources: dict[int, tuple[int, ...]]) -> Loop:
    platoon, design, fleet = scenario.platoon, scenario.design, Fleet(scenario)
    watermarks = {car: float(fleet.watermark[car]) for car in sources}
    system = kinematic_system(watermarks, platoon.dt, platoon.process_noise, platoon.sensor_noise)
    choices = design_choices(design, system)
    fits_paper = platoon.dt == 0.05 and [len(heard) for heard in sources.values()] == [3, 3, 3]
    if design.gains == "paper" and not fits_paper:
        raise InputError("design.gains = 'paper' needs three cars that all hear each other, and platoon.dt = 0.05")
    as_in_paper, name = fits_paper and design.gains != "neighbour", GIVEN
    if not design.changed("feedback", "K", "state_weight", "input_weight"):
        K, name = (PAPER_K, PAPER) if as_in_paper else (neighbour_law(sources, platoon.dt), NEIGHBOUR)
        choices = replace(choices, K={car: K[rows] for car, rows in system.inputs.items()})
    if as_in_paper and not design.changed("observer", "L"):
        choices, name = replace(choices, L={car: PAPER_L[:, columns] for car, columns in system.outputs.items()}), PAPER
    lengths = np.array([fleet["length"][car] for car in sources])
    return LinearLoop(*synthesise(system, sources, choices), name, lengths)
