"""Where interventions act, on an axis of time."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from frsir.model import schedules
from frsir.scenarios.base import BaseScenario

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Spans = Sequence[tuple[float, float]]

GID = "intervention"
_MOST_ROWS, _MOST_SPANS = 6, 200


def spans_of(scenario: BaseScenario) -> dict[str, Spans]:
    found = {name: schedules.spans(level) for name, level in scenario.process.levels.items()}
    return {name: spans for name, spans in found.items() if spans}


def draw(ax: "Axes", named: Mapping[str, Spans]) -> None:
    """A strip along the top for each, above the curves. The names must be safe to draw."""
    from matplotlib.patches import Rectangle

    rows = list(named.items())
    if not rows or any(patch.get_gid() == GID for patch in ax.patches):
        return
    if len(rows) > _MOST_ROWS:
        others = rows[_MOST_ROWS - 1 :]
        rows[_MOST_ROWS - 1 :] = [(f"{len(others)} more", [s for _, own in others for s in own])]
    height = min(0.07, 0.17 / (ax.get_position().height * ax.figure.bbox.height / ax.figure.dpi))
    first, last = ax.get_xlim()
    look = {"transform": ax.get_xaxis_transform(), "linewidth": 0, "zorder": 0.5, "gid": GID}
    for row, (name, spans) in enumerate(rows):
        top, shown = 1 - row * height, [s for s in spans if s[1] > first and s[0] < last]
        if len(shown) > _MOST_SPANS:
            name, shown = f"{name} (on and off)", [(shown[0][0], shown[-1][1])]
        for start, end in shown:
            corner = start, top - 0.9 * height
            ax.add_artist(Rectangle(corner, end - start, 0.9 * height, color="0.85", **look))  # type: ignore[arg-type]
            ax.add_artist(Rectangle((start, 0), end - start, top, color=("0", 0.03), **look))  # type: ignore[arg-type]
        if shown:
            is_late = shown[0][0] > first + 0.7 * (last - first)
            where = min(shown[-1][1], last) if is_late else max(shown[0][0], first)
            text = {"ha": "right" if is_late else "left", "va": "center", "size": "x-small"}
            label = ax.text(where, top - 0.47 * height, f" {name} ", **text)  # type: ignore[arg-type]
            label.set(transform=ax.get_xaxis_transform(), in_layout=False)
    _make_room(ax, len(rows) * height)


def floor(ax: "Axes") -> float:
    """The share of the height that is below all strips."""
    shapes: list[Any] = [patch for patch in ax.patches if patch.get_gid() == GID]
    return min((each.get_y() for each in shapes if each.get_y()), default=1.0)


def _make_room(ax: "Axes", share: float) -> None:
    scale = ax.yaxis.get_transform()
    if ax.get_autoscaley_on():
        low, high = scale.transform(ax.dataLim.intervaly)
        top = scale.inverted().transform([low + (high - low) / (1 - share)])[0]
        ax.update_datalim([(ax.dataLim.x0, top)], updatex=False)
        ax.autoscale_view(scalex=False)
    else:
        low, high = scale.transform(ax.get_ylim())
        ax.set_ylim(top=scale.inverted().transform([low + (high - low) / (1 - share)])[0])
