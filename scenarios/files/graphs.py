"""Communication graphs, as networkx, yEd and Gephi save them."""

import io
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import networkx as nx

from ...sim.errors import InputError
from .text import read_text
from .xml_files import scan


def read_graph(path: Path) -> nx.Graph:
    """From GraphML, GEXF or GML. Where the nodes have labels, those are the agents' numbers."""
    text = read_text(path)
    try:
        if not text.lstrip().startswith("<"):
            return _by_labels(_with_gml_arrows(nx.parse_gml(text, label=None)), path.name)
        text = scan(path.name, text)
        if "<gexf" in text[:2000]:
            return _by_labels(nx.read_gexf(io.BytesIO(text.encode())), path.name)
        return _by_labels(_with_arrows(nx.read_graphml(io.BytesIO(text.encode())), text), path.name)
    except InputError:
        raise
    except Exception as error:  # networkx's parsers can raise almost anything on a damaged file
        raise InputError(f"network.file: {path.name} is not valid GraphML, GEXF or GML: {error}") from None


def _with_arrows(graph: nx.Graph, text: str) -> nx.Graph:
    """yEd stores every edge in the direction in which it was drawn, and its arrowheads apart from that."""
    if "Arrows" not in text:
        return graph
    heads = []
    for edge in ElementTree.fromstring(text).iterfind(".//{*}edge"):
        ends, arrows = (edge.attrib["source"], edge.attrib["target"]), edge.find(".//{*}Arrows")
        back, forth = (
            (False, True) if arrows is None else (arrows.get(end, "none") != "none" for end in ("source", "target"))
        )
        heads.append((ends, back, forth))
    return _as_shown(graph, heads)


def _with_gml_arrows(graph: nx.Graph) -> nx.Graph:
    """In GML, they are an edge's `graphics`."""
    drawn = [((a, b), data if isinstance(data, dict) else {}) for a, b, data in graph.edges(data="graphics")]
    if not graph.is_directed() or not any({"sourceArrow", "targetArrow"} & set(data) for _, data in drawn):
        return graph
    heads = [
        (ends, *(data.get(end, "none") != "none" for end in ("sourceArrow", "targetArrow"))) for ends, data in drawn
    ]
    return _as_shown(graph, heads)


def _as_shown(graph: nx.Graph, heads: Iterable[tuple[Any, ...]]) -> nx.DiGraph:
    """`heads` has each edge's ends, and whether it has an arrowhead at its source and at its target."""
    shown = nx.DiGraph(**graph.graph)
    shown.add_nodes_from(graph.nodes(data=True))
    stored = nx.DiGraph(graph)
    for ends, back, forth in heads:
        if forth or not back:
            shown.add_edge(*ends, **stored.edges[ends])
        if back or not forth:
            shown.add_edge(*reversed(ends), **stored.edges[ends])
    return shown


def _by_labels(graph: nx.Graph, file: str) -> nx.Graph:
    labels = {node: str(data.get("label") or data.get("Label") or "").strip() for node, data in graph.nodes(data=True)}
    if not any(labels.values()):
        return graph
    numbers = {node: re.findall(r"\d+", label) for node, label in labels.items()}
    if all(len(found) == 1 for found in numbers.values()) and len({int(each[0]) for each in numbers.values()}) == len(
        graph
    ):
        return nx.relabel_nodes(graph, {node: int(found[0]) for node, found in numbers.items()})
    if {str(node) for node in graph} == {str(k + 1) for k in range(len(graph))} and not any(numbers.values()):
        return graph  # numbered from 1 by their author, and named as well
    raise InputError(
        f"network.file: the nodes of {file} are labelled {list(labels.values())[:6]}; give each its agent's number, as "
        "in '2' or 'car 2'"
    )
