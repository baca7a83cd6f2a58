"""Other libraries' objects as scenario keys."""

from collections.abc import Iterable, Mapping
from typing import Any

import networkx as nx
import numpy as np

from ...sim.errors import InputError


def graph_tables(network: Any, radio_keys: Iterable[str]) -> Any:
    """A network table whose `graph`, if it has one, has become `edges` and a `link` table for each edge's settings."""
    if isinstance(network, nx.Graph):
        network = {"graph": network}
    if not isinstance(network, Mapping) or "graph" not in network:
        return network
    network = dict(network)
    graph = network.pop("graph")
    if not isinstance(graph, nx.Graph):
        raise InputError(f"network.graph must be a networkx graph, not {type(graph).__name__}; a file is network.file")
    number = _numbering(graph)
    edges = {(number[a], number[b]): data for a, b, data in graph.to_directed().edges(data=True) if a != b}
    defaults = graph.graph.get("edge_default", {})
    attributes = {edge: {str(k).lower(): v for k, v in (defaults | data).items()} for edge, data in edges.items()}
    settings = {edge: {k: v for k, v in data.items() if k in radio_keys} for edge, data in attributes.items()}
    links = [{"link": edge, **keys} for edge, keys in sorted(settings.items()) if keys]
    return network | {"edges": sorted(edges), "link": [*links, *network.get("link", ())]}


def _numbering(graph: nx.Graph) -> dict[Any, int]:
    """Nodes are agents' numbers. Those of networkx's generators (0, 1, ...) and of yEd (n0, n1, ...) count from 0."""
    try:
        numbers = {node: int(str(node).removeprefix("n")) for node in graph}
    except ValueError:
        raise InputError(
            f"the graph's nodes must be the agents' numbers, but they are {list(graph)[:5]}; rename them, for "
            "example with networkx.convert_node_labels_to_integers"
        ) from None
    shift = 0 in numbers.values()
    return {node: number + shift for node, number in numbers.items()}


def state_space_keys(plant: Any) -> Any:
    """A plant table whose `system`, a python-control or SciPy StateSpace, has become A, B, C and a time base."""
    if not isinstance(plant, Mapping) or "system" not in plant:
        return plant
    plant = dict(plant)
    system = plant.pop("system")
    if not all(hasattr(system, name) for name in ("A", "B", "C", "D", "dt")):
        raise InputError(f"plant.system must be a python-control or SciPy StateSpace, not {type(system).__name__}")
    if np.any(system.D):
        raise InputError("plant.system has a non-zero D, but sensors here cannot see the inputs directly")
    if not system.dt:
        if "dt" not in plant:
            raise InputError("plant.system is continuous; give plant.dt, the sample time to discretise it with")
        plant["continuous"] = True
    elif system.dt is not True and plant.setdefault("dt", float(system.dt)) != system.dt:
        raise InputError(
            f"plant.dt = {plant['dt']} but plant.system was discretised at {system.dt}; leave plant.dt out"
        )
    return {"A": system.A, "B": system.B, "C": system.C} | plant
