"""A street's time-space diagrams: their names and axes, and a panel for each timing. Lengths are in pixels."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

from greenband.report.drawing.lamps import inferred_lefts
from greenband.report.drawing.lettering import width
from greenband.report.drawing.panel import BAR, ROOMY_LINK, Frame, Label, Panel, Side
from greenband.report.retiming import View
from greenband.report.streets import Names, Street
from greenband.report.units import Units
from greenband.synchro.network import Approaches
from greenband.timing.problem import RouteKey

_WIDTH, _GUTTER = 1080, 78
_NAMES = (110, 260)  # the narrowest and the widest column of names
_AROUND_NAMES = 25
_MOST_LINKS, _MOST_SECTIONS = 9, 3  # in one diagram, which then prints on one page at its full width
_LEAST_TICK = 26
_TICKS_S = (5, 10, 20, 30, 60, 120, 300)


class Stop(NamedTuple):
    signal: str
    name: str
    cross_streets: str
    y: float


@dataclass(frozen=True)
class Diagram:
    street: Street
    title: str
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
    stretched_ys: list[float]  # of the links that are drawn longer than the scale has them

    def draws(self, lamp: str) -> bool:
        return any(getattr(bar, lamp) for panel in self.panels for flow in panel.flows for bar in flow.bars)


def diagrams(
    views: Sequence[View],
    units: Units,
    approaches: Mapping[RouteKey, Approaches],
    is_wanted: Callable[[Street], bool] | None = None,
) -> Iterator[Diagram]:
    """One for each street, or several for a long one, with a panel for each view that has the street."""
    parts: dict[tuple[str, tuple[str, ...], range], list[Side]] = {}
    for view in views:
        lefts = inferred_lefts(view.problem) | {key: each.lefts for key, each in approaches.items()}
        names = Names(view.problem, approaches)
        for street in filter(is_wanted, names.streets):
            for stops in _pages(street):
                side = Side(view, street, stops, lefts, units, names)
                parts.setdefault((street.sections[0].id, street.signals, stops), []).append(side)
    return (_diagram(sides, approaches) for sides in parts.values())


def _pages(street: Street) -> list[range]:
    """The stop lines in each of a street's diagrams. A section is cut only if it is too long for one by itself."""
    cuts = [0]
    for first, last in pairwise(street.joints):
        pieces = math.ceil((last - first) / _MOST_LINKS)
        cuts += [first + (last - first) * piece // pieces for piece in range(1, pieces + 1)]
    pages = []
    while cuts[1:]:
        taken = sum(cut - cuts[0] <= _MOST_LINKS for cut in cuts[1 : _MOST_SECTIONS + 1])
        pages.append(range(cuts[0], cuts[taken] + 1))
        del cuts[:taken]
    return pages


def _diagram(sides: Sequence[Side], approaches: Mapping[RouteKey, Approaches]) -> Diagram:
    first, street = sides[0], sides[0].street
    names = {key: first.view.signals[key].name or "" for key in first.signals}
    widest = max(max(width(key, 12, bold=True), width(street.cross_streets(name), 10.5)) for key, name in names.items())
    left = min(max(widest + _AROUND_NAMES, _NAMES[0]), _NAMES[1])
    labelled = {side.labelled_link(shown) for side in sides for _, shown, _ in side.sections}
    until_s = max(side.until_s() for side in sides)
    frame = Frame.of(first.distances_m, labelled, until_s, (_WIDTH - left) / len(sides) - _GUTTER)
    tick_s = next((s for s in _TICKS_S if frame.x(s) >= _LEAST_TICK), _TICKS_S[-1])
    links = zip(pairwise(frame.ys), first.distances_m, strict=True)
    return Diagram(
        street=street,
        title=_title(first),
        width=_WIDTH,
        plot_width=frame.width,
        plot_height=frame.height,
        gutter=_GUTTER,
        bar=BAR,
        stops=[
            Stop(key, names[key], street.cross_streets(names[key]), y)
            for key, y in zip(first.signals, frame.ys, strict=True)
        ],
        joint_ys=[frame.ys[place - first.stops.start] for place in street.joints[1:-1] if place in first.stops],
        links=[
            Label(0, (a + b) / 2, first.units.distance(distance_m))
            for (a, b), distance_m in links
            if a - b > ROOMY_LINK
        ],
        stretched_ys=[
            (a + b) / 2 for (a, b), stretched in zip(pairwise(frame.ys), frame.stretched, strict=True) if stretched
        ],
        ticks=[Label(frame.x(s), 0, str(s)) for s in range(0, int(frame.until_s) + 1, tick_s)],
        panels=[side.panel(frame, left + n * (frame.width + _GUTTER)) for n, side in enumerate(sides)],
        lefts_inferred=next(street.ways())[0].key not in approaches,
    )


def _title(side: Side) -> str:
    street, pages = side.street, _pages(side.street)
    if len(pages) == 1:
        return side.names.street(street)
    return (
        f"{street.name}, {side.names.ends(street, side.signals)} (part {pages.index(side.stops) + 1} of {len(pages)})"
    )
