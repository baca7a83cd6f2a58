"""From the agents' verdicts to the place of the fault."""

from collections.abc import Mapping, Sequence
from itertools import pairwise

import numpy as np
import pandas as pd

from ...sim.arrays import Array
from ...sim.network.links import Network

UNCONFIRMED = " (unconfirmed)"


def lasting(counts: Mapping[str, Array]) -> Array:
    """The tests that alarmed in most of their decisions during the attack, which chance seldom does.

    The decisions are those wholly inside the attack; failing those, those that it touched; failing those, all.
    """
    pairs = ("attacked_decisions", "true_alarms"), ("touched_decisions", "touched_alarms")
    decided = [np.asarray(counts[decisions]) > 0 for decisions, _ in pairs]
    mostly = [np.asarray(2 * counts[alarms] > counts[decisions]) for decisions, alarms in pairs]
    return np.select(decided, mostly, np.asarray(2 * counts["false_alarms"] > counts["honest_decisions"]))


def beyond_luck(agents: pd.DataFrame) -> Array:
    """The lasting alarms of a run that the same trial does not have unattacked."""
    if "chance_alarms" not in agents or agents.onset.isna().all():  # stored by release 0.1, or no attack took place
        return lasting(agents)
    twin = agents.assign(true_alarms=agents.chance_alarms, touched_alarms=agents.chance_touched_alarms)
    return lasting(agents) & ~lasting(twin)


def diagnose(counts: Mapping[int, Mapping[str, Array]], networks: Sequence[Network]) -> Array:
    """Each trial's diagnosis, from every agent's counts and suspects under one detector."""
    verdicts = np.array([np.where(lasting(each), each["suspects"], "") for each in counts.values()])
    routes = {(i, j): route for net in networks for i, heard in net.routes.items() for j, route in heard.items()}
    patterns = list(zip(*verdicts.tolist(), strict=True))
    found = {pattern: _faults(dict(zip(counts, pattern, strict=True)), routes) for pattern in set(patterns)}
    return np.array([found[pattern] for pattern in patterns])


def _faults(verdicts: dict[int, str], routes: dict[tuple[int, int], tuple[int, ...]]) -> str:
    """An agent that suspects itself has a bad sensor. Otherwise its data went bad on the way, on the first link
    whose receiver suspects it.

    A sensor and a message that disagree can look alike whichever lies, so a sensor that only its owner suspects is
    unconfirmed, if the owner hears anyone.
    """
    suspicions = {(agent, int(source)) for agent, names in verdicts.items() for source in names.split()}
    sensors = {source for agent, source in suspicions if agent == source}
    links = {
        next(link for link in pairwise(routes[agent, source]) if (link[1], source) in suspicions)
        for agent, source in suspicions
        if source not in sensors
    }
    confirmed = {source for agent, source in suspicions if agent != source}
    doubtful = {agent for agent, source in routes if agent != source} - confirmed
    faults = [f"sensor {car}" + UNCONFIRMED * (car in doubtful) for car in sorted(sensors)]
    return ", ".join([*faults, *(f"link {a}->{b}" for a, b in sorted(links))])
