"""A small network on the live page, with each person in their compartment's colour."""

from typing import Any

import networkx
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from abm import FrSIRModel

MOST_DRAWN = 400


class GraphDrawing:
    def __init__(self, colours: dict[str, Any]) -> None:
        self.colours = colours
        self.graph, self.places = None, dict[Any, Any]()

    def draw(self, ax: Axes, model: FrSIRModel) -> None:
        graph = model.grid.G
        if graph is not self.graph:
            # Laid out apart, those without edges would squeeze all the others into a dot.
            giant = graph.subgraph(max(networkx.connected_components(graph), key=len))
            rest = networkx.circular_layout(graph.subgraph(graph.nodes - giant.nodes), scale=1.2)
            self.places = rest | networkx.spring_layout(giant, weight=None, seed=0)
            self.graph = graph
        states = {person.node: person.state for person in list(model.agents)}
        edges = [(self.places[a], self.places[b]) for a, b in graph.edges]
        ax.add_collection(LineCollection(edges, color="0.6", linewidth=0.4, alpha=0.6, zorder=1))
        colours = [self.colours.get(states.get(node, ""), "white") for node in self.places]
        x, y = zip(*self.places.values(), strict=True)
        ax.scatter(
            x, y, s=min(60, 6000 / len(x)), c=colours, edgecolors="0.3", linewidths=0.3, zorder=2
        )
        ax.set_axis_off()
        ax.set_title("The network", fontsize="medium")
