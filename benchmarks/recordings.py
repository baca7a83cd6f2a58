"""`detect road` on recordings of real platoons, with nothing fitted to them.

    python benchmarks/recordings.py DIR

DIR has the OpenACC pairs (oa_pair_*.csv) and the CARMA run data5.csv. Those cars had no watermark, so its response is
added to their readings here, with SciPy alone: a band of 0.3 to 0.9 Hz that moves the car by 0.05 m/s² RMS.
"""

import sys
import tempfile
import warnings
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
from printed import table
from scipy import signal
from wakemark.analysis import detect

DT, LAG, DRIFT = 0.1, 0.35, 0.2
HONEST_FIRST, WATCHED, EVERY = 60.0, 40.0, 45.0
"""An attack follows so many honest seconds, is watched for so many, and is tried again so much further on."""


def pairs(folder: Path) -> Iterator[tuple[str, pd.DataFrame]]:
    """Each recorded follower, as car 2 behind car 1."""
    names = ["speed_1", "gap_2", "speed_2"]
    for path in sorted(folder.glob("oa_pair_*.csv")):
        recording = pd.read_csv(path)[["v_leader", "spacing", "v_follower"]]
        yield "OpenACC, " + " ".join(path.stem.split("_")[5:]), recording.set_axis(names, axis=1)
    carma = pd.read_csv(folder / "data5.csv").sort_values("Time").query("Time >= 205.1")
    cars = ["leader", "follower1", "follower2", "follower3", "follower4"]
    for ahead, car in pairwise(cars):
        columns = [f"{ahead}_avg_speed_driven_wheels", f"{car}_radar1", f"{car}_avg_speed_driven_wheels"]
        yield f"CARMA, {car}", carma[columns].set_axis(names, axis=1).interpolate().bfill().reset_index(drop=True)


def marked(recording: pd.DataFrame, seed: int, absent_from: int | None = None) -> pd.DataFrame:
    """The log of a car that adds a watermark. A forger's readings stop responding to it at some row."""
    band = signal.butter(3, [0.3, 0.9], "bandpass", fs=1 / DT, output="sos")
    watermark = signal.sosfilt(band, np.random.default_rng(seed).standard_normal(len(recording)))
    kept = np.exp(-DT / LAG)
    watermark *= 0.05 / signal.lfilter([1 - kept], [1, -kept], watermark).std()
    acting = watermark * (recording.speed_2.to_numpy() > 0.3)
    acting[len(acting) if absent_from is None else absent_from :] = 0
    speed = signal.lfilter([0, DT], [1, -0.995], signal.lfilter([1 - kept], [1, -kept], acting))
    ahead = signal.lfilter([DT / 2, DT / 2], [1, -0.995], speed)
    log = recording.assign(speed_2=recording.speed_2 + speed, gap_2=recording.gap_2 - ahead)
    return log.assign(time=np.arange(len(log)) * DT, watermark=watermark)


def tests(log: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    with tempfile.TemporaryDirectory() as folder:
        log.to_csv(path := Path(folder, "log.csv"), index=False)
        result = detect("road", path, agent=2)
    return result.tests, result.agents


def delay(log: pd.DataFrame) -> float:
    alarms = tests(log)[0].query(f"alarm and time >= {HONEST_FIRST}")
    return alarms.time.min() - HONEST_FIRST if len(alarms) else np.inf


def examined(recording: pd.DataFrame) -> tuple[float, int, list[float], list[float]]:
    """Hours, false alarms, the delays for a forgery, and the errors at which a drift is caught."""
    verdicts = pd.concat([tests(marked(recording, seed))[1] for seed in range(3)])
    onset, length = round(HONEST_FIRST / DT), round((HONEST_FIRST + WATCHED) / DT)
    forgeries, drifts = [], []
    for start in range(0, len(recording) - length, round(EVERY / DT)):
        stretch = recording[start : start + length].reset_index(drop=True)
        forgeries.append(delay(marked(stretch, start, absent_from=onset)))
        log = marked(stretch, start)
        drifts.append(DRIFT * delay(log.assign(gap_2=log.gap_2 + DRIFT * (log.time - HONEST_FIRST).clip(lower=0))))
    return verdicts.decisions.sum() * DT / 3600, verdicts.episodes.sum(), forgeries, drifts


def main() -> None:
    warnings.simplefilter("ignore")
    found = {name: examined(recording) for name, recording in pairs(Path(sys.argv[1]))}
    for name, cars in ("all", list(found.values())), ("all but the last", list(found.values())[:-1]):
        hours, alarms, forgeries, drifts = zip(*cars, strict=True)
        found[name] = sum(hours), sum(alarms), list(np.concatenate(forgeries)), list(np.concatenate(drifts))
    rows = (
        [name, hours, alarms, alarms / hours, f"{np.median(forgeries):.1f}", np.median(drifts)]
        for name, (hours, alarms, forgeries, drifts) in found.items()
    )
    table(["Car", "Hours", "False alarms", "An hour", "Forgery: median delay (s)", "Drift: median error (m)"], rows)


if __name__ == "__main__":
    main()
