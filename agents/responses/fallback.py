"""The built-in response."""

import numpy as np
from pydantic import NonNegativeFloat, PositiveFloat

from ...sim.clock import to_steps
from .responder import Action, Detour, Verdict


def fallback(
    verdict: Verdict,
    confirm: NonNegativeFloat = 0.2,
    clean: PositiveFloat = 10.0,
    gap: NonNegativeFloat = 10.0,
    rate: PositiveFloat = 1.0,
) -> Action:
    """After `confirm` seconds of alarm, drops the suspects and opens `gap` metres at `rate` m/s, until `clean` seconds
    pass without such an alarm.

    A sensor and a message that disagree look alike whichever lies, and a car cannot drive without its sensors.
    So a car that suspects only itself drops all the others. But if positions show that its radar alone is false, it
    keeps them and follows by positions; if the radar is one of several suspects, it heeds whichever is more cautious.
    """
    trials, kept = len(verdict.alarm), verdict.memory
    if not kept:
        kept.update(
            loud=np.zeros(trials),
            quiet=np.zeros(trials),
            extra=np.zeros(trials),
            dropped={},
            doubts=np.zeros(trials, dtype=bool),
        )
    kept["loud"] = (kept["loud"] + 1) * verdict.alarm
    confirmed = kept["loud"] > to_steps(confirm, verdict.dt)
    kept["quiet"] = (kept["quiet"] + verdict.deciding) * ~confirmed
    others = np.not_equal(verdict.sources, verdict.agent)[:, None]
    named = verdict.suspects & others
    distrust = np.array([kept["dropped"].get(source, np.zeros(trials, dtype=bool)) for source in verdict.sources])
    wary = kept["quiet"] < to_steps(clean, verdict.dt)
    radar = verdict.blamed.get((verdict.agent, "gap"), False) & ((verdict.agent, "position") in verdict.blamed)
    radar_alone = radar & (sum(verdict.blamed.values()) == 1)
    kept["doubts"] = (kept["doubts"] & wary) | (radar & confirmed)
    distrust &= wary & ~(radar_alone & confirmed)
    distrust |= np.where((named | distrust).any(axis=0), named, others) & confirmed & ~np.asarray(radar_alone)
    kept["dropped"] = dict(zip(verdict.sources, distrust, strict=True))
    kept["extra"] = np.clip(
        kept["extra"] + np.where(distrust.any(axis=0) | kept["doubts"], rate, -rate) * verdict.dt, 0, gap
    )
    if (verdict.agent, "position") not in verdict.blamed:
        return Action(distrust, kept["extra"])
    action = Detour(distrust, kept["extra"])
    action.doubts_radar = kept["doubts"]
    return action
