"""What files cost: reading a long trace beside pandas, and the memory of a dataset as its trials grow.

python benchmarks/reading.py
"""

import subprocess
import sys
import tempfile
from pathlib import Path
from statistics import median

import numpy as np
import pandas as pd
from printed import table
from scaling import alone, peak_megabytes, timed
from wakemark.analysis import dataset

ROWS = 1_000_000


def python(*arguments: object) -> float:
    return timed(lambda: subprocess.run([sys.executable, *map(str, arguments)], check=True, capture_output=True))


def trace(folder: Path) -> None:
    path, times = folder / "drive.csv", np.arange(ROWS) / 100
    pd.DataFrame({"time (s)": times, "speed (m/s)": 20 + np.sin(times / 9)}).to_csv(path, index=False)
    commands = ("-m", "wakemark.cli", "trace", path), ("-c", "import pandas, sys; pandas.read_csv(sys.argv[1])", path)
    ours, theirs = map(median, zip(*([python(*each) for each in commands] for _ in range(5)), strict=True))
    table(["`wakemark trace`, a million rows (s)", "pandas (s)", "Ratio"], [[ours, theirs, ours / theirs]])


def _dataset_memory(trials: int, out: Path) -> float:
    dataset("paper", trials, out)
    return peak_megabytes()


def memory(folder: Path) -> None:
    rows = ([trials, round(alone(_dataset_memory, trials, folder / str(trials)))] for trials in (300, 3000))
    table(["Trials in a dataset", "Peak memory (MB)"], rows)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        trace(Path(name))
        memory(Path(name))
