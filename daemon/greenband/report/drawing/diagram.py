"""A whole street's time-space diagram: its names and axes, and a panel for each timing. Lengths are in pixels."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import NamedTuple

from greenband.report.drawing.frame import ROOMY_LINK, Frame
from greenband.report.drawing.lamps import inferred_lefts
from greenband.report.drawing.lettering import width
from greenband.report.drawing.panel import Label, Panel, Side
from greenband.report.retiming import View
from greenband.report.streets import joined, streets_of
from greenband.report.units import Units
from greenband.synchro.network import Approaches
from greenband.timing.problem import RouteKey

_WIDTH, _GUTTER = 1080, 78
_NAMES = (110, 260)  # the narrowest and the widest column of names
_AROUND_NAMES = 25
_LEAST_TICK = 26
_TICKS_S = (5, 10, 20, 30, 60, 120, 300)


class Stop(NamedTuple):
    signal: str
    name: str
    cross_streets: str
    y: float
    label_y: float


@dataclass(frozen=True)
class Diagram:
    street: str
    width: float
    plot_width: float
    plot_height: float
    gutter: float
    bar: float
    stops: list[Stop]
    joint_ys: list[float]  # where one section ends and the next starts
    links: list[Label]
    ticks: list[Label]
    panels: list[Panel]
    lefts_inferred: bool

    def draws(self, lamp: str) -> bool:
        return any(getattr(bar, lamp) for panel in self.panels for flow in panel.flows for bar in flow.bars)


def diagrams(views: Sequence[View], units: Units, approaches: Mapping[RouteKey, Approaches]) -> Iterator[Diagram]:
    """One for each street, with a panel for each view that has it."""
    streets: dict[tuple[str, tuple[str, ...]], list[Side]] = {}
    for view in views:
        lefts = inferred_lefts(view.problem) | {key: each.lefts for key, each in approaches.items()}
        for street in streets_of(view.problem.arterials):
            streets.setdefault((street.name, street.signals), []).append(Side(view, street, lefts, units, approaches))
    return map(_diagram, streets.values())


def _diagram(sides: Sequence[Side]) -> Diagram:
    first, street = sides[0], sides[0].street
    route = joined(next(street.ways()), {})
    distances_m = route.direction.distances_m[:: 1 if route.heading == "outbound" else -1]
    names = {key: first.view.signals[key].name or "" for key in street.signals}
    widest = max(max(width(key, 12, bold=True), width(street.cross_streets(name), 10.5)) for key, name in names.items())
    left = min(max(widest + _AROUND_NAMES, _NAMES[0]), _NAMES[1])
    frame = Frame.of(distances_m, max(side.until_s() for side in sides), (_WIDTH - left) / len(sides) - _GUTTER)
    tick_s = next((s for s in _TICKS_S if frame.x(s) >= _LEAST_TICK), _TICKS_S[-1])
    return Diagram(
        street=street.name,
        width=_WIDTH,
        plot_width=frame.width,
        plot_height=frame.height,
        gutter=_GUTTER,
        bar=frame.bar,
        stops=[
            Stop(key, names[key], street.cross_streets(names[key]), y, label_y)
            for key, y, label_y in zip(street.signals, frame.ys, frame.label_ys, strict=True)
        ],
        joint_ys=[frame.label_ys[n] for n in accumulate(len(each.signals) - 1 for each in street.sections[:-1])],
        links=[
            Label(0, (a + b) / 2, first.units.distance(distance_m))
            for (a, b), distance_m in zip(pairwise(frame.label_ys), distances_m, strict=True)
            if a - b > ROOMY_LINK
        ],
        ticks=[Label(frame.x(s), 0, str(s)) for s in range(0, int(frame.until_s) + 1, tick_s)],
        panels=[side.panel(frame, left + n * (frame.width + _GUTTER)) for n, side in enumerate(sides)],
        lefts_inferred=route.key not in first.approaches,
    )
