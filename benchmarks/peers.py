"""Other simulators on a like job. Each function gives a job that runs one trial and returns its steps."""

import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from wakemark.sim.arrays import square_root


def control_response(loop: Any, steps: int) -> Callable[[], int]:
    """python-control's `forced_response` on the same closed loop of plant and observers, with fresh noise."""
    import control

    model, plant = loop.wired.signals, loop.system
    process = np.eye(len(model.A), len(plant.A)) @ square_root(plant.process_noise)
    marks = [model.marks[agent] @ square_root(model.watermarks[agent]) for agent in model.marks]
    sensor = square_root(model.sensor_noise)
    B = np.hstack([process, *marks, model.echo @ sensor])
    D = np.pad(sensor, ((0, 0), (len(B.T) - len(sensor), 0)))
    system, rng = control.ss(model.A, B, model.C, D, plant.dt), np.random.default_rng(0)

    def job() -> int:
        return len(control.forced_response(system, inputs=rng.standard_normal((len(B.T), steps))).time)

    return job


ROAD = """<net version="1.20">
<location netOffset="0,0" convBoundary="0,0,99000,0" origBoundary="0,0,99000,0" projParameter="!"/>
<edge id="road" from="a" to="b"><lane id="road_0" index="0" speed="30" length="99000" shape="0,0 99000,0"/></edge>
<junction id="a" type="dead_end" x="0" y="0" incLanes="" intLanes="" shape="0,0"/>
<junction id="b" type="dead_end" x="99000" y="0" incLanes="road_0" intLanes="" shape="99000,0"/>
</net>"""


def start_sumo(routes: str, dt: float) -> None:
    """Start libsumo on the straight road, and take the step in which the cars appear."""
    import libsumo

    with tempfile.TemporaryDirectory() as folder:
        road, traffic = Path(folder, "road.net.xml"), Path(folder, "cars.rou.xml")
        road.write_text(ROAD)
        traffic.write_text(routes)
        quiet = ["--no-step-log", "--no-warnings", "--xml-validation", "never", "--xml-validation.net", "never"]
        libsumo.start(
            [
                "sumo",
                "-n",
                str(road),
                "-r",
                str(traffic),
                "--step-length",
                str(dt),
                "--collision.action",
                "none",
                *quiet,
            ]
        )
        libsumo.simulationStep()


def sumo_platoon(size: int, dt: float, steps: int) -> Callable[[], int]:
    """SUMO's CACC model on a straight road, in this process, with each car's position and speed read every step."""
    import libsumo

    cars = [str(car) for car in range(size)]
    routes = '<routes><vType id="cacc" carFollowModel="CACC" tau="0.7" maxSpeed="20"/><route id="r" edges="road"/>'
    for place, car in enumerate(cars):
        front = 40 * (size - place)
        routes += f'<vehicle id="{car}" type="cacc" route="r" depart="0" departPos="{front}" departSpeed="20"/>'

    start_sumo(f"{routes}</routes>", dt)
    assert libsumo.vehicle.getIDCount() == size

    def job() -> int:
        """Each call drives on, so SUMO's start-up is not timed."""
        for _ in range(steps):
            libsumo.simulationStep()
            for car in cars:
                libsumo.vehicle.getLanePosition(car)
                libsumo.vehicle.getSpeed(car)
        return steps

    return job
