"""Johansson's quadruple tank has an unstable zero. Pumping along it fills one upper tank, unseen from below."""

import numpy as np
from scipy import linalg, signal
from wakemark.agents import Signal
from wakemark.analysis import run, study
from wakemark.scenarios import Scenario

A = np.array([[-1 / 63, 0, 1 / 39, 0], [0, -1 / 91, 0, 1 / 56], [0, 0, -1 / 39, 0], [0, 0, 0, -1 / 56]])
B = np.array([[0.048, 0], [0, 0.035], [0, 0.078], [0.056, 0]])
C = np.array([[0.5, 0, 0, 0], [0, 0.5, 0, 0]])
Ad, Bd, *_ = signal.cont2discrete((A, B, C, np.zeros((2, 2))), dt=1.0)
zeros, directions = linalg.eig(np.block([[Ad, Bd], [C, np.zeros((2, 2))]]), np.diag([1, 1, 1, 1, 0, 0]))
worst = np.nan_to_num(np.abs(zeros), posinf=0).argmax()
zero, pumps = zeros[worst].real, directions[4:, worst].real


def along_the_zero(tap: Signal, size: float = 0.01) -> np.ndarray:
    return tap.values + size * pumps[tap.origin - 1] * zero**tap.elapsed


scenario = Scenario(
    duration=700,
    plant={"A": Ad, "B": Bd, "C": C, "agent": [{"inputs": [k], "outputs": [k]} for k in (1, 2)]},
    attack=[{"kind": along_the_zero, "actuator": "all", "start": 150}],
    detector=[{"kind": kind, "window": 50} for kind in ("wishart", "innovation", "chi2")],
)
print(f"The zero is at {zero:.4f}. The levels at the end, in cm from where they belong:")
print(run(scenario).states.filter(like="x").tail(1).round(2).to_string(index=False), end="\n\n")
print(study(scenario, trials=200), end="\n\n")
print("If one real pump is 10% stronger than the attacker thinks:")
print(study(scenario.set({"world.gain": [1.1, 1.0]}), trials=200))
