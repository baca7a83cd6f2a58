"""The paper's experiment: one run, its figure, and a small study. Then a run on the road."""

from pathlib import Path

import matplotlib.pyplot as plt
from wakemark.analysis import run, study
from wakemark.scenarios import load

scenario = load("paper")
attacked, honest = run(scenario), run(scenario.set({"attack": []}))
print(attacked, end="\n\n")
print(study(scenario, trials=500), end="\n\n")

figure, axes = plt.subplots(3, sharex=True, figsize=(7.5, 5.5), layout="constrained")
for car, ax in enumerate(axes, 1):
    attacked.plot.statistics(car, honest=honest, ax=ax).label_outer()
Path("out").mkdir(exist_ok=True)
figure.savefig("out/demo.png", dpi=120)
print("The figure is in out/demo.png", end="\n\n")

print("Now real cars, whose engines, sensors and road differ from the model. Car 3's radar drifts.")
drift = {"kind": "ramp", "sensor": 3, "channel": "gap", "rate": 0.5, "start": 30}
print(run(load("road").set({"attack": [drift], "response.kind": "fallback"})))
