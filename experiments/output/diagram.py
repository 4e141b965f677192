"""The flow diagram: compartments in a row, and an arrow for each flow."""

from collections import defaultdict
from typing import TYPE_CHECKING

from experiments.output import style
from experiments.output.page import Picture
from frsir.model.process import OUT, Flow, Process

if TYPE_CHECKING:
    from matplotlib.axes import Axes

NAME = "diagram"

_LINES = {"infection": (style.STATES["I"], "-"), "stay": ("black", "-"), "move": ("black", "--")}
_LINES["quota"] = _LINES["move"]
_HALF_WIDTH, _HALF_HEIGHT = 0.2, 0.13


def diagram(process: Process) -> Picture:
    from matplotlib.figure import Figure
    from matplotlib.patches import FancyBboxPatch

    size, arrows = len(process.compartments), defaultdict[tuple[int, int], list[Flow]](list)
    for flow in process.flows:
        arrows[flow.source, flow.target].append(flow)
    figure = Figure(layout="constrained")
    ax = figure.subplots()
    for place, (name, colour) in enumerate(style.colours(process).items()):
        corner, sides = (place - _HALF_WIDTH, -_HALF_HEIGHT), (2 * _HALF_WIDTH, 2 * _HALF_HEIGHT)
        box = FancyBboxPatch(corner, *sides, boxstyle="round,pad=0,rounding_size=0.04")
        box.set(facecolor=(colour, 0.25), edgecolor=colour)
        ax.add_patch(box)
        ax.text(
            place, 0, style.literal(name), ha="center", va="center", size=min(15, 80 / len(name))
        )
    heights = [0.0, *(_draw_arrow(ax, flows, process) for flows in arrows.values())]
    low, high = min(heights) - 0.2, max(heights) + 0.22
    ax.set(xlim=(-0.4, size - 0.5), ylim=(low, high), aspect="equal")
    ax.set_axis_off()
    scale = min(2.2, 22 / size)
    figure.set_size_inches(scale * size, scale * (high - low) + 0.2)
    caption = "The flows. Infections are orange, stays are solid, and moves are dashed."
    if any(each.bound for each in process.births):
        caption += f" Births join {process.compartments[0]}."
    if any(each.bound for each in process.deaths):
        caption += " People die in every compartment."
    if len(process.groups) > 1:
        caption += f" It is the same in each of the {len(process.groups)} groups."
    return Picture(NAME, caption, figure)


def _draw_arrow(ax: "Axes", flows: list[Flow], process: Process) -> float:
    """Flows that share both ends share an arrow. Returns the height that its label reaches."""
    source, target = flows[0].source, flows[0].target
    span, bend = target - source, 0.0
    if target == OUT:
        start, end = (source + 0.17, -_HALF_HEIGHT), (source + 0.36, -0.3)
        where, align = (source + 0.4, -0.31), "top"
    elif span == 1:
        start, end = (source + _HALF_WIDTH, 0.0), (target - _HALF_WIDTH, 0.0)
        where, align = (source + 0.5, 0.03), "bottom"
    else:  # an arc: above if it leads forwards, and below if it leads back
        side, inset = (1 if span > 0 else -1), 0.12 - 0.2 * abs(span) / len(process.compartments)
        start = source + side * inset, side * _HALF_HEIGHT
        end = target - side * inset, side * _HALF_HEIGHT
        rise = 0.17 * abs(span) + (0.1 if span < -1 else 0.0)
        bend = -2 * rise / abs(end[0] - start[0])
        where, align = (
            ((source + target) / 2, side * (_HALF_HEIGHT + rise + 0.02)),
            ("bottom" if side > 0 else "top"),
        )
    colour, line = _LINES[flows[0].kind]
    arrow = {
        "arrowstyle": "-|>",
        "connectionstyle": f"arc3,rad={bend}",
        "color": colour,
        "linestyle": line,
    }
    ax.annotate("", end, start, arrowprops=arrow | {"shrinkA": 0, "shrinkB": 1})
    lines = []
    for flow in flows:
        weights = zip(process.compartments, getattr(flow, "by", ()), strict=False)
        by = ", ".join(name for name, weight in weights if weight)
        lines.append(f"{flow.label}\nby {by}" if by else flow.label)
    label = style.literal("\n".join(lines))
    ax.text(*where, label, ha="center", va=align, size=9, color=colour)
    return where[1] + (0.07 if align == "bottom" else -0.07) * label.count("\n")
