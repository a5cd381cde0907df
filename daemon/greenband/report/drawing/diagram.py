"""The geometry of a time-space diagram: time runs to the right, and the outbound direction up the page."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import NamedTuple

from greenband.report.drawing.lamps import Lefts, Span, inferred_lefts, lamps_of, recurring
from greenband.report.retiming import View
from greenband.report.units import Units
from greenband.synchro.network import Approaches
from greenband.timing.bands import Band
from greenband.timing.greens import system_times
from greenband.timing.problem import Arterial, Route, RouteKey

_WIDTH, _NAMES, _GUTTER, _MARGIN = 1080, 205, 46, 24  # pixels, as is every length here without a unit
_ROW = 26  # what a stop line needs for its bars and its name
_BAR = 6.0
_HEIGHTS = (130, 470)
_CYCLES = (2, 4)
_LEAST_TICK = 26
_TICKS_S = (5, 10, 20, 30, 60, 120)
_LINK_LABEL = 42  # what a link needs for its length and speeds to be written beside it
_BOUNDS = {"NB": "Northbound", "SB": "Southbound", "EB": "Eastbound", "WB": "Westbound"}


class Stop(NamedTuple):
    signal: str
    name: str
    y: float
    label_y: float  # moved off the line where stop lines crowd each other


class Label(NamedTuple):
    x: float
    y: float
    text: str


class Bar(NamedTuple):
    """One direction's lamps at one stop line. Each lamp is a path, on a red ground."""

    y: float
    left_y: float
    title: str
    green: str
    yellow: str
    queue: str
    left: str
    observed: str


class Flow(NamedTuple):
    """One direction in one panel."""

    heading: str
    caption: str
    bars: list[Bar]
    bands: list[str]  # polygons, one for each cycle
    clear_bands: list[str]
    label: Label | None


class Panel(NamedTuple):
    x: float
    title: str
    cycle_s: float
    flows: list[Flow]
    cycle_xs: list[float]
    offsets: list[Label]
    link_speeds: list[Label]


@dataclass(frozen=True)
class Diagram:
    arterial: str
    width: float
    plot_width: float
    plot_height: float
    bar: float
    stops: list[Stop]
    links: list[Label]
    ticks: list[Label]
    panels: list[Panel]
    lefts_inferred: bool

    def draws(self, lamp: str) -> bool:
        return any(getattr(bar, lamp) for panel in self.panels for flow in panel.flows for bar in flow.bars)


class _Frame(NamedTuple):
    """The scales that a diagram's panels share, so that they can be compared by eye."""

    until_s: float
    per_second: float
    ys: list[float]  # of the stop lines, in outbound order
    bar: float

    def path(self, spans: Sequence[Span], cycle_s: float, y: float) -> str:
        found = recurring(spans, cycle_s, self.until_s)
        return "".join(f"M{a * self.per_second:.1f} {y:.1f}H{b * self.per_second:.1f}" for a, b in found)


def direction_name(key: RouteKey, approaches: Mapping[RouteKey, Approaches]) -> str:
    if known := approaches.get(key):
        return _BOUNDS.get(known.bound, f"{known.bound}-bound")
    return key[1].capitalize()


def diagrams(views: Sequence[View], units: Units, approaches: Mapping[RouteKey, Approaches]) -> Iterator[Diagram]:
    """One for each arterial, with a panel for each view that has it."""
    lefts = [inferred_lefts(view.problem) | {key: each.lefts for key, each in approaches.items()} for view in views]
    streets: dict[tuple[str, tuple[str, ...]], list[_Side]] = {}
    for view, known in zip(views, lefts, strict=True):
        for arterial in view.problem.arterials:
            side = _Side(view, arterial, known, units, approaches)
            streets.setdefault((arterial.id, arterial.signals), []).append(side)
    return map(_diagram, streets.values())


def _diagram(sides: Sequence["_Side"]) -> Diagram:
    first = sides[0]
    route = next(first.arterial.routes())
    distances_m = route.direction.distances_m[:: 1 if route.heading == "outbound" else -1]
    least = max(_HEIGHTS[0], _LINK_LABEL * len(distances_m))
    height = max(min(_LINK_LABEL * sum(distances_m) / min(distances_m), _HEIGHTS[1]), least)
    ys = [_MARGIN + height * (1 - along_m / sum(distances_m)) for along_m in (0, *accumulate(distances_m))]
    bar = min(max(min(a - b for a, b in pairwise(ys)) / 3.8, _BAR / 2), _BAR)
    plot_width = (_WIDTH - _NAMES) / len(sides) - _GUTTER
    until_s = max(side.until_s() for side in sides)
    frame = _Frame(until_s, plot_width / until_s, ys, bar)
    tick_s = next((s for s in _TICKS_S if s * frame.per_second >= _LEAST_TICK), _TICKS_S[-1])
    label_ys = _spread(ys)
    return Diagram(
        arterial=first.arterial.id,
        width=_WIDTH,
        plot_width=plot_width,
        plot_height=height + 2 * _MARGIN,
        bar=bar,
        stops=[
            Stop(key, first.view.signals[key].name or "", y, label_y)
            for key, y, label_y in zip(first.arterial.signals, ys, label_ys, strict=True)
        ],
        links=[
            Label(0, (a + b) / 2, first.units.distance(distance_m))
            for (a, b), distance_m in zip(pairwise(label_ys), distances_m, strict=True)
            if a - b > _LINK_LABEL - 1
        ],
        ticks=[Label(s * frame.per_second, 0, str(s)) for s in range(0, int(until_s) + 1, tick_s)],
        panels=[side.panel(frame, _NAMES + n * (plot_width + _GUTTER), label_ys) for n, side in enumerate(sides)],
        lefts_inferred=route.key not in first.approaches,
    )


def _spread(ys: Sequence[float]) -> list[float]:
    """Falling positions that are far enough apart for a name each, moved no more than need be."""
    gap = _ROW
    upward = list(accumulate(ys, lambda below, y: min(y, below - gap)))
    downward = list(accumulate(reversed(ys), lambda above, y: max(y, above + gap)))[::-1]
    middle = [
        min((a + b) / 2, ys[0] + _MARGIN / 2 - n * gap) for n, (a, b) in enumerate(zip(upward, downward, strict=True))
    ]
    return [max(y, ys[-1] - _MARGIN / 2 + (len(ys) - 1 - n) * gap) for n, y in enumerate(middle)]


@dataclass(frozen=True)
class _Side:
    """One arterial in one view."""

    view: View
    arterial: Arterial
    lefts: Mapping[RouteKey, Lefts]
    units: Units
    approaches: Mapping[RouteKey, Approaches]

    def speeds_kmh(self, route: Route) -> Sequence[float]:
        return self.view.timing.speeds_kmh.get(route.key) or route.direction.speeds_kmh

    def until_s(self) -> float:
        """Whole cycles: enough, within reason, to follow one band from end to end."""
        cycle_s = self.view.problem.cycle_s
        travel_s = max(route.arrivals_s()[-1] for route in self.arterial.routes())
        return cycle_s * min(max(math.ceil(travel_s / cycle_s + 1), _CYCLES[0]), _CYCLES[1])

    def panel(self, frame: _Frame, x: float, label_ys: Iterable[float]) -> Panel:
        cycle_s, settings = self.view.problem.cycle_s, self.view.timing.settings
        return Panel(
            x=x,
            title=self.view.title,
            cycle_s=cycle_s,
            flows=[self._flow(route, frame) for route in self.arterial.routes()],
            cycle_xs=[n * cycle_s * frame.per_second for n in range(1, math.ceil(frame.until_s / cycle_s - 1e-9))],
            offsets=[
                Label(0, y, f"{settings[key].offset_s:g}")
                for key, y in zip(self.arterial.signals, label_ys, strict=True)
            ],
            link_speeds=list(self._link_speeds(frame)),
        )

    def _link_speeds(self, frame: _Frame) -> Iterator[Label]:
        """Where a direction's speed varies along the street, the caption gives only its range."""
        for route in self.arterial.routes():
            speeds_kmh = self.speeds_kmh(route)
            step, arrow = (1, "↑") if route.heading == "outbound" else (-1, "↓")
            if self.units.speeds(speeds_kmh) != self.units.speeds(speeds_kmh[:1]):
                for (a, b), speed_kmh in zip(pairwise(frame.ys), speeds_kmh[::step], strict=True):
                    if a - b > _LINK_LABEL - 1:
                        yield Label(0, (a + b) / 2 + 5 * step, f"{arrow}{speed_kmh / self.units.speed_kmh:.0f}")

    def _flow(self, route: Route, frame: _Frame) -> Flow:
        cycle_s, (band, clear, _) = self.view.problem.cycle_s, self.view.measured[route.key]
        ys = frame.ys if route.heading == "outbound" else frame.ys[::-1]
        speeds_kmh, queued = self.speeds_kmh(route), any(route.queues_s)
        arrivals_s = route.arrivals_s(speeds_kmh)
        width = f"{_width(band)} ({round(band.width_s / cycle_s, 3):.0%})" if band.width_s else "no band"
        caption = f"{direction_name(route.key, self.approaches)}: {width} at {self.units.speeds(speeds_kmh)}"
        caption += f", {_width(clear)} behind queues" if queued and band.width_s else ""
        return Flow(
            heading=route.heading,
            caption=caption,
            bars=[self._bar(route, index, y, frame) for index, y in enumerate(ys)],
            bands=list(_polygons(band, arrivals_s, ys, cycle_s, frame)),
            clear_bands=list(_polygons(clear, arrivals_s, ys, cycle_s, frame)) if queued else [],
            label=_band_label(band, arrivals_s, ys, cycle_s, frame) if band.width_s else None,
        )

    def _bar(self, route: Route, index: int, line_y: float, frame: _Frame) -> Bar:
        """A bar lies on the side of the line from which its traffic comes."""
        signal, phases = self.view.signals[route.signals[index]], route.direction.phases[index]
        offset_s, rings = self.view.timing.settings[signal.id]
        times, cycle_s = system_times(signal, rings, offset_s), self.view.problem.cycle_of(signal)
        lefts = self.lefts[route.key][index] if route.key in self.lefts else ()
        side = 1 if route.heading == "outbound" else -1
        y, left_y = line_y + side * (frame.bar / 2 + 0.5), line_y + side * (frame.bar * 1.4 + 1.2)
        greens, yellows = lamps_of(times, phases, cycle_s)
        queues = [Span(a, min(a + route.queues_s[index], b)) for a, b in greens if yellows]
        title = f"{signal.id} {route.heading}: phase {'+'.join(map(str, phases))}"
        title += f", green {' + '.join(f'{b - a:.1f}' for a, b in greens)} s of {cycle_s:g} s"
        seen = self.view.observed.get(signal.id, {})
        observed = [Span(*seen[phase]) for phase in phases if phase in seen]
        title += f", observed {' + '.join(f'{b - a:.0f}' for a, b in observed)} s" if observed else ""
        return Bar(
            y=y,
            left_y=left_y,
            title=title + (f"; left on phase {'+'.join(map(str, lefts))}" if lefts else ""),
            green=frame.path(greens, cycle_s, y),
            yellow=frame.path(yellows, cycle_s, y),
            queue=frame.path(queues, cycle_s, y),
            left=frame.path(lamps_of(times, lefts, cycle_s).greens, cycle_s, left_y),
            observed=frame.path(observed, cycle_s, y),
        )


def _polygons(band: Band, arrivals_s: list[float], ys: list[float], cycle_s: float, frame: _Frame) -> Iterator[str]:
    first = math.floor(-(band.start_s + band.width_s + arrivals_s[-1]) / cycle_s) + 1
    for repeat in range(first, math.ceil((frame.until_s - band.start_s) / cycle_s)) if band.width_s else ():
        front = [(band.start_s + repeat * cycle_s + arrival_s, y) for arrival_s, y in zip(arrivals_s, ys, strict=True)]
        back = [(moment_s + band.width_s, y) for moment_s, y in reversed(front)]
        yield " ".join(f"{moment_s * frame.per_second:.1f},{y:.1f}" for moment_s, y in front + back)


def _band_label(band: Band, arrivals_s: list[float], ys: list[float], cycle_s: float, frame: _Frame) -> Label:
    """On the longest link and near the middle of the panel. The two directions' labels are at different heights."""
    links = range(len(ys) - 1)
    link = max(links, key=lambda index: (round(abs(ys[index] - ys[index + 1]), 3), ys[index] + ys[index + 1]))
    along = 0.35
    moment_s = band.start_s + band.width_s / 2 + arrivals_s[link] + along * (arrivals_s[link + 1] - arrivals_s[link])
    moment_s = frame.until_s / 2 + math.remainder(moment_s - frame.until_s / 2, cycle_s)
    return Label(moment_s * frame.per_second, ys[link] + along * (ys[link + 1] - ys[link]), _width(band))


def _width(band: Band) -> str:
    """Rounded as a plan is first, so that a diagram and a table never differ in the last digit."""
    return f"{round(band.width_s, 2):.1f} s"
