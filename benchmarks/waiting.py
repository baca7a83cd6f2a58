"""How long commands take, from an empty cache and from a full one.

    python benchmarks/waiting.py [again] [cold] [rare] [full] [measured] [--beside OTHER_WAKEMARK]

`--beside` names the command of another release, which then runs the `cold` commands too. `measured` counts the false
alarms of thresholds that rest on a model of the tail, in 5,000 simulated hours.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from statistics import median

from printed import table
from wakemark.analysis import study
from wakemark.scenarios import load

INNOVATION = "paper --set detector.kind=innovation"
HOURLY, RARE = (f"{INNOVATION} --set detector.false_alarms_per_hour={rate}" for rate in (1, 0.01))
SWEEP = f"study {INNOVATION} --trials 1000 --sweep platoon.size=3,5,10 --sweep network.topology=PF,BD,full"
SWEEP += ' --set attack=[{kind="noise",sensor=1}]'


def seconds(words: str, cache: str | None = None, command: str | None = None, one_core: bool = False) -> float:
    """With no `cache` folder, it gets an empty one."""
    program = [command] if command else [sys.executable, "-m", "wakemark.cli"]
    with tempfile.TemporaryDirectory() as empty:
        settings = os.environ | {"WAKEMARK_CACHE": cache or empty} | ({"LOKY_MAX_CPU_COUNT": "1"} if one_core else {})
        start = time.perf_counter()
        subprocess.run([*program, *words.split()], env=settings, check=True, capture_output=True)
        return time.perf_counter() - start


def again() -> None:
    def row(scenario: str) -> list[object]:
        with tempfile.TemporaryDirectory() as cache:
            first = seconds(f"run {scenario}", cache)
            pairs = [(seconds(f"run {scenario}", cache), seconds(f"check {scenario}", cache)) for _ in range(3)]
        second, check = map(median, zip(*pairs, strict=True))
        return [f"`{scenario}`", first, second, check, second / check]

    scenarios = "paper", HOURLY, f"{INNOVATION} --set platoon.size=10", "road"
    table(["Scenario", "First `run` (s)", "Second (s)", "`check` (s)", "Second over `check`"], map(row, scenarios))


def cold(other: str | None) -> None:
    def row(name: str, words: str) -> list[object]:
        ours, theirs = seconds(words), seconds(words, command=other) if other else float("nan")
        return [name, ours, theirs, theirs / ours]

    jobs = {"`innovation` at one false alarm an hour": f"run {HOURLY}", "the nine-cell sweep": SWEEP}
    table(["From an empty cache", "Seconds", "The other release", "Times as fast"], (row(*job) for job in jobs.items()))


def rare() -> None:
    check = median(seconds(f"check {RARE}", one_core=True) for _ in range(3))
    run = seconds(f"run {RARE}", one_core=True)
    table(["`run` at 0.01 an hour, on one core (s)", "`check` (s)", "Ratio"], [[run, check, run / check]])


def full() -> None:
    with tempfile.TemporaryDirectory() as cache:
        times = [seconds("study paper --set platoon.size=50 --trials 1", cache) for _ in range(2)]
    table(["50 cars on a full graph, one trial: first (s)", "Second (s)"], [times])


def measured() -> None:
    def row(name: str, keys: dict[str, object]) -> list[object]:
        scenario = load(name).set(keys | {"attack": [], "duration": 600, "detector.false_alarms_per_hour": 0.01})
        rates = study(scenario, 30_000).rates
        return [
            f"`{name}`, {rates.detector[0]}",
            scenario.calibration.drives,
            ", ".join(f"{rate:.4f}" for rate in rates.false_alarms_per_hour),
        ]

    cases = ("paper", {"detector.kind": "innovation"}), ("road", {"calibration.drives": "cruise"}), ("road", {})
    table(
        ["Cruising in", "`calibration.drives`", "False alarms an hour at each car, for 0.01"],
        (row(*case) for case in cases),
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*")
    parser.add_argument("--beside")
    options = parser.parse_args()
    parts = {"again": again, "cold": lambda: cold(options.beside), "rare": rare, "full": full, "measured": measured}
    for name in options.parts or parts:
        parts[name]()


if __name__ == "__main__":
    main()
