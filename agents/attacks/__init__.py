"""Attacks. Each is written as a user's own would be: a function of a `Signal`, or a class whose instances are."""

from typing import Any

from .forgeries import Counterfeit, Insider
from .ghost import Ghost
from .simple import bias, constant, drop, jam, noise, ramp, random, scale, sine
from .stealthy import Stealthy
from .tapes import Delay, Freeze, Replay

ATTACKS: dict[str, Any] = {
    "noise": noise,
    "bias": bias,
    "ramp": ramp,
    "scale": scale,
    "sine": sine,
    "constant": constant,
    "random": random,
    "freeze": Freeze,
    "replay": Replay,
    "delay": Delay,
    "drop": drop,
    "jam": jam,
    "counterfeit": Counterfeit,
    "stealthy": Stealthy,
    "insider": Insider,
    "ghost": Ghost,
}
