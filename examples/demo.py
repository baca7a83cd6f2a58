"""The paper's experiment: one run, its figure, and a small study."""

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
print("The figure is in out/demo.png")
