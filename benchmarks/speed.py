"""The cost of one trial's step on one core, beside the noise floor and two other simulators.

    python benchmarks/speed.py [--sizes 3 10 50] [--rounds 5]

The peers come with the `benchmark` extra, and run no detector. Every round times each contender once, so that
a busy moment of the machine falls on all alike; the table gives medians.
"""

import argparse
import time
from collections.abc import Callable
from importlib.util import find_spec
from statistics import median

import numpy as np
from peers import control_response, sumo_platoon
from threadpoolctl import threadpool_limits
from wakemark.analysis import study
from wakemark.scenarios import Scenario
from wakemark.scenarios.experiment import Draft

DT, STEPS = 0.05, 6000
Job = Callable[[], int]
"""Does some work, and gives the number of trial-steps that it was."""


def noise_floor(size: int) -> Job:
    """NumPy draws a step's process noise, sensor noise and watermarks: 13 numbers for three cars."""
    rng, out = np.random.default_rng(0), np.empty((5 * size - 2, 2000))

    def job() -> int:
        for _ in range(STEPS // size):
            rng.standard_normal(out=out)
        return STEPS // size * 2000

    return job


def simulated(scenario: Scenario, trials: int | None = None) -> Job:
    """A whole study, from the scenario to the rates, after calibration. By default it is one full batch."""
    trials = trials or Draft(scenario).calibrate().batch_size

    def job() -> int:
        return round((scenario.duration or 0) / DT) * int(study(scenario, trials, workers=1).rates.trials[0])

    return job


def contenders(size: int, detectors: list[str]) -> dict[str, Job]:
    scenario = Scenario(
        duration=STEPS * DT / (1 if size <= 10 else 4),
        platoon={"size": size},
        network={"topology": "full" if size == 3 else "PF"},
        calibration={"precision": 0.1},
    )
    jobs = {"noise floor": noise_floor(size)}
    jobs |= {f"wakemark, {kind}": simulated(scenario.set({"detector.kind": kind})) for kind in detectors}
    jobs["wakemark, one trial"] = simulated(scenario, trials=1)
    if find_spec("control"):
        jobs["python-control"] = control_response(Draft(scenario).stages[0].loop, STEPS)
    if find_spec("libsumo"):
        jobs["libsumo"] = sumo_platoon(size, DT, STEPS)
    return jobs


def nanoseconds(job: Job) -> float:
    start = time.perf_counter()
    steps = job()
    return (time.perf_counter() - start) / steps * 1e9


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--sizes", type=int, nargs="+", default=[3, 10, 50])
    parser.add_argument("--detectors", nargs="+", default=["wishart", "innovation", "chi2", "cusum", "mewma"])
    parser.add_argument("--rounds", type=int, default=5)
    options = parser.parse_args()
    print("| Cars | What | ns a trial-step | Times the floor | Vehicle-steps a second |\n|---|---|---|---|---|")
    for size in options.sizes:
        jobs = contenders(size, options.detectors)
        rounds = [{name: nanoseconds(job) for name, job in jobs.items()} for _ in range(options.rounds)]
        for name in jobs:
            cost = median(each[name] for each in rounds)
            ratio = median(each[name] / each["noise floor"] for each in rounds)
            print(f"| {size} | {name} | {cost:,.0f} | {ratio:,.1f} | {size * 1e9 / cost:,.0f} |", flush=True)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
