"""How time and memory grow with cars, trials, duration and workers.

    python benchmarks/scaling.py [cars] [full] [workers] [memory]

Each measurement is a process of its own, so that its peak memory is its own. It needs Linux or macOS.
"""

import resource
import sys
import time
import tracemalloc
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from statistics import median
from typing import Any

from threadpoolctl import threadpool_limits
from wakemark.analysis import run, study
from wakemark.scenarios import Scenario, load
from wakemark.scenarios.experiment import Draft


def timed(job: Callable[[], Any]) -> float:
    start = time.perf_counter()
    job()
    return time.perf_counter() - start


def peak_megabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024)


def alone(function: Callable[..., Any], *arguments: Any) -> Any:
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def _per_trial(size: int, kind: str) -> tuple[float, float]:
    """Nanoseconds a trial-step and kilobytes a trial, in one full batch."""
    keys = {"platoon": {"size": size}, "network": {"topology": "PF"}, "detector": {"kind": kind}}
    scenario = Scenario(**keys, calibration={"precision": 0.15})
    with threadpool_limits(1):
        trials = Draft(scenario).calibrate().batch_size
        seconds = median(timed(lambda: study(scenario, trials, workers=1).rates) for _ in range(3))
        tracemalloc.start()
        study(scenario.set({"duration": 6}), trials, workers=1)
    return seconds / trials / 1200 * 1e9, tracemalloc.get_traced_memory()[1] / trials / 1e3


def cars() -> None:
    for kind in "wishart", "innovation":
        (ns, kb), (more_ns, more_kb) = (alone(_per_trial, size, kind) for size in (10, 100))
        print(f"PF, {kind}, 10 then 100 cars: {ns:,.0f} and {more_ns:,.0f} ns a trial-step ({more_ns / ns:.1f} times),")
        print(f"  {kb:,.0f} and {more_kb:,.0f} kB a trial ({more_kb / kb:.1f} times)")


def _full_graph() -> str:
    scenario = Scenario(platoon={"size": 50})
    design, calibration = timed(lambda: Draft(scenario)), timed(lambda: Draft(scenario).calibrate())
    running = timed(lambda: run(scenario).messages)
    times = f"design {design:.0f} s, calibration {calibration:.0f} s, a run with its messages {running:.0f} s"
    return f"50 cars, full graph: {times}; peak {peak_megabytes():,.0f} MB"


def full() -> None:
    print(alone(_full_graph))


def workers() -> None:
    scenario = Scenario(duration=300)
    Draft(scenario).calibrate()
    one, two = (timed(lambda count=count: study(scenario, 48_000, workers=count).rates) for count in (1, 2))  # type: ignore[misc]
    print(f"48,000 trials of 300 s: {one:.1f} s on one worker, {two:.1f} s on two ({one / two:.2f} times as fast)")


def _study_memory(duration: float) -> float:
    assert len(study(load("paper").set({"duration": duration}), 100_000, workers=1).rates)
    return peak_megabytes()


def memory() -> None:
    short, long = (alone(_study_memory, duration) for duration in (60, 600))
    print(f"100,000 trials: peak {short:,.0f} MB at 60 s, and {long:,.0f} MB at 600 s ({long / short - 1:+.0%})")


if __name__ == "__main__":
    for measure in cars, full, workers, memory:
        if measure.__name__ in sys.argv or len(sys.argv) == 1:
            measure()
