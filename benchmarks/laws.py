"""The control laws beside Plexe's, as libsumo's `CC` model runs them: eight cars, in a wave and in hard braking.

    python benchmarks/laws.py

Both have an engine lag of 0.5 s, a step of 0.01 s and ideal messages. SUMO's leader gets the commands of wakemark's,
and wakemark runs with next to no noise.
"""

from typing import Any

import libsumo
import numpy as np
from detection import table
from peers import start_sumo
from wakemark.analysis import run
from wakemark.scenarios import Scenario

CARS, DT, SPEED, LENGTH = 8, 0.01, 100 / 3.6, 4.0
LAWS: dict[str, tuple[int, dict[str, Any]]] = {  # Plexe's number for each, and its defaults as keys
    "PATH": (2, {"controller": "path"}),
    "Ploeg": (4, {"controller": "cacc", "headway": 0.5, "gap": 2.0, "kp": 0.2, "kd": 0.7}),
    "Flatbed": (6, {"controller": "flatbed"}),
}
DRIVES = {
    "wave": {"profile": "sine", "speed": SPEED, "amplitude": 1.0, "period": 5.0},
    "braking": {"profile": "brake", "speed": SPEED, "start": 5.0, "deceleration": 8.0},
}


def ours(keys: dict[str, Any], leader: dict[str, Any], duration: float) -> tuple[np.ndarray, ...]:
    """The speeds and gaps as (steps, cars), and the leader's commands."""
    quiet = {"process_noise": 1e-8, "sensor_noise": 1e-6, "max_acceleration": 10, "max_braking": 12}
    scenario = Scenario(
        duration=duration,
        platoon={"model": "cacc", "size": CARS, "dt": DT, "lag": 0.5, "length": LENGTH} | quiet | keys,
        network={"topology": "PLF"},
        leader=leader,
        watermark={"variance": 1e-6},
        detector={"kind": "chi2", "window": 1},
        calibration={"precision": 0.15},
    )
    result = run(scenario)
    speeds, gaps = (result.states[name].to_numpy(float, na_value=np.nan).reshape(-1, CARS) for name in ("speed", "gap"))
    return (
        speeds,
        gaps[:, 1:],
        result.messages.query("sender == 1 and receiver == 2 and channel == 'acceleration'").sent.to_numpy(float),
    )


def sumo(number: int, gap: float, commands: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    cars, vehicle = [str(car) for car in range(CARS)], libsumo.vehicle
    kind = f'carFollowModel="CC" lanesCount="1" tauEngine="0.5" length="{LENGTH}" minGap="0" accel="10" decel="12"'
    routes = (
        f'<routes><vType id="cc" {kind} emergencyDecel="12" maxSpeed="60" speedFactor="2"/><route id="r" edges="road"/>'
    )
    for place, car in enumerate(cars):
        where = f'departPos="{500 - place * (gap + LENGTH)}" departSpeed="{SPEED}" insertionChecks="none"'
        routes += f'<vehicle id="{car}" type="cc" route="r" depart="0" {where}/>'
    start_sumo(f"{routes}</routes>", DT)
    for place, car in enumerate(cars):
        vehicle.setSpeedMode(car, 0)
        settings = {"ccac": number, "ccds": 60, "ccaf": f"1:0:{place - 1}"} if place else {"ccac": 1, "ccds": 60}
        for key, value in settings.items():
            vehicle.setParameter(car, f"carFollowModel.{key}", str(value))
    speeds, fronts = [], []
    for command in commands:
        speeds.append([vehicle.getSpeed(car) for car in cars])
        fronts.append([vehicle.getLanePosition(car) for car in cars])
        vehicle.setParameter("0", "carFollowModel.ccfa", f"1:{command}")
        libsumo.simulationStep()
    libsumo.close()
    return np.array(speeds), -np.diff(fronts, axis=1) - LENGTH


def wave_gains(speeds: np.ndarray) -> np.ndarray:
    """Over the last four periods."""
    sizes = np.abs(np.fft.rfft(speeds[-round(20 / DT) :], axis=0)[4])
    return sizes[1:] / sizes[:-1]


def row(name: str) -> list[str]:
    (number, keys), gains, least = LAWS[name], [], []
    for drive, duration in ("wave", 80), ("braking", 20):
        speeds, gaps, commands = ours(keys, DRIVES[drive], duration)
        theirs = sumo(number, gaps[0, 0], commands)
        if drive == "wave":
            gains = [wave_gains(speeds), wave_gains(theirs[0])]
        least.append(f"{gaps.min():.2f}, {theirs[1].min():.2f}")
    first, last = (f"{gains[0][car]:.3f}, {gains[1][car]:.3f}" for car in (0, -1))
    return [name, first, last, f"{np.abs(gains[0] / gains[1] - 1).max():.1%}", *least]


def idm() -> str:
    """From a standstill to a cruise."""
    gap = ours({"controller": "idm", "dt": 0.05}, {"points": [[0, 0], [30, 25]]}, 200)[1][-1]
    return (
        f"IDM at 25 m/s: gaps of {gap.min():.2f} to {gap.max():.2f} m, for {20.5 / (1 - (25 / 40) ** 4) ** 0.5:.2f} m."
    )


if __name__ == "__main__":
    header = ["Gain of car 2", "Gain of car 8", "Largest difference", "Least gap, wave (m)", "Least gap, braking (m)"]
    table(["Law (wakemark, SUMO)", *header], map(row, LAWS))
    print(f"\n{idm()}")
