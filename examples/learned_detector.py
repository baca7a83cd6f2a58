"""Train a classifier on a dataset, plug it in, and compare it at equal false alarms. It needs scikit-learn."""

import numpy as np
import wakemark
from sklearn.linear_model import LogisticRegression

WINDOW = 20
attack = {"kind": "noise", "link": [1, 2], "variance": 1e-3, "start": 4, "spread": 8}
scenario = wakemark.Scenario(duration=20, attack=[attack])


def features(residuals):
    """From (samples, cases): their size, their roughness and their mean."""
    return np.column_stack([residuals.std(axis=0), np.diff(residuals, axis=0).std(axis=0), abs(residuals.mean(axis=0))])


def windows(split):
    """What car 2 makes of car 1's speed, and whether all of each window is attacked."""
    seen, truth = (read(split, agent=2).query("source == 1") for read in (samples.observed, samples.truth))
    residuals, attacked = (column.to_numpy().reshape(-1, WINDOW) for column in (seen.residual_speed, truth.attacked))
    return 100 * features(residuals.T), attacked.all(axis=1)


samples = wakemark.dataset(scenario, trials=200, out="out/samples", overwrite=True)
model = LogisticRegression().fit(*windows("train"))
print(f"Right about {model.score(*windows('test')):.0%} of the held-out windows.")


def learned(window):
    row = window.view.channels.index((1, "speed"))
    return 100 * features(window.residual[:, row]) @ model.coef_[0]


tests = [{"kind": kind, "window": WINDOW, "agents": [2]} for kind in (learned, "wishart", "innovation")]
result = wakemark.study(scenario.set({"detector": tests, "seed": 1}), trials=500)  # trials that it has not seen
print(result.to_markdown(["false_alarm_rate", "power", "chance_power"]))
print(result.compare("learned", "innovation"))
