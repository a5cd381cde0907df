"""One side of a time-space diagram: a street's lamps and bands under one timing.

Time runs to the right, and the outbound direction up the page. Lengths without a unit are in pixels.
"""

import math
from collections.abc import Container, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, pairwise
from typing import NamedTuple

from greenband.report.drawing.lamps import Lefts, Span, lamps_of, recurring
from greenband.report.retiming import View
from greenband.report.streets import Names, Street, joined, links_of
from greenband.report.units import Units
from greenband.timing.bands import Band
from greenband.timing.greens import system_times
from greenband.timing.problem import Arterial, Heading, Route, RouteKey

_CYCLES = (2, 4)
_ARROWS = {"outbound": "↑", "inbound": "↓"}
_STEPS = {"outbound": 1, "inbound": -1}  # from outbound order to driving order
_LABEL_LINE = 16
_MARGIN = 24
_HEIGHTS = (130, 420)  # the least and the most, from the first stop line to the last
_SHORTEST_LINK, _LABELLED_LINK = 32, 60
ROOMY_LINK = 41  # a longer one has room for its length and speeds to be written beside it
BAR = 6.0


class Frame(NamedTuple):
    """A diagram's panels share it, so that they can be compared by eye."""

    until_s: float
    width: float
    ys: list[float]  # of the stop lines, in outbound order
    stretched: list[bool]  # for each link: whether it is drawn longer than the scale has it

    @classmethod
    def of(cls, distances_m: Sequence[float], labelled: Container[int], until_s: float, width: float) -> "Frame":
        """Every link is given room for its stop lines' bars, and a `labelled` one for the bands' labels too."""
        least = [_LABELLED_LINK if link in labelled else _SHORTEST_LINK for link in range(len(distances_m))]

        def heights(per_m: float) -> list[float]:
            return [max(per_m * distance_m, room) for distance_m, room in zip(distances_m, least, strict=True)]

        to_scale = (max(room, ROOMY_LINK + 1) / distance_m for distance_m, room in zip(distances_m, least, strict=True))
        per_m = max(*to_scale, _HEIGHTS[0] / sum(distances_m))
        while sum(heights(per_m)) > max(_HEIGHTS[1], sum(least)):
            per_m *= 0.98
        tops = [0.0, *accumulate(heights(per_m))]
        stretched = [1.1 * per_m * distance_m < room for distance_m, room in zip(distances_m, least, strict=True)]
        return cls(until_s, width, [_MARGIN + tops[-1] - top for top in tops], stretched)

    @property
    def height(self) -> float:
        return self.ys[0] + _MARGIN

    def x(self, moment_s: float) -> float:
        return moment_s * self.width / self.until_s

    def path(self, spans: Sequence[Span], cycle_s: float, y: float) -> str:
        return "".join(f"M{self.x(a):.1f} {y:.1f}H{self.x(b):.1f}" for a, b in recurring(spans, cycle_s, self.until_s))

    def brackets(self, spans: Sequence[Span], cycle_s: float, y: float, tips_y: float) -> str:
        """A line along each span, with a tip at each end that is in view."""
        ends_s = (end_s for span in recurring(spans, cycle_s, self.until_s) for end_s in span)
        tips = (f"M{self.x(end_s):.1f} {y:.1f}V{tips_y:.1f}" for end_s in ends_s if 0 < end_s < self.until_s)
        return self.path(spans, cycle_s, y) + "".join(tips)

    def polygons(self, band: Band, arrivals_s: Sequence[float], ys: Sequence[float], cycle_s: float) -> Iterator[str]:
        """One for each cycle."""
        first = math.floor(-(band.start_s + band.width_s + arrivals_s[-1]) / cycle_s) + 1
        for repeat in (
            range(first, math.ceil((self.until_s - band.start_s - arrivals_s[0]) / cycle_s)) if band.width_s else ()
        ):
            front = [(band.start_s + repeat * cycle_s + at_s, y) for at_s, y in zip(arrivals_s, ys, strict=True)]
            back = [(moment_s + band.width_s, y) for moment_s, y in reversed(front)]
            yield " ".join(f"{self.x(moment_s):.1f},{y:.1f}" for moment_s, y in front + back)


class Label(NamedTuple):
    x: float
    y: float
    text: str


class Bar(NamedTuple):
    """One direction's lamps at one stop line. Each lamp is a path, on a red ground."""

    y: float
    title: str
    green: str
    yellow: str
    queue: str
    left: str
    observed: str


class Flow(NamedTuple):
    """One direction of one section."""

    arterial: str
    heading: Heading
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
    end_to_end: str  # the bands through all the sections, if there are several
    link_bands: dict[Heading, list[str]]
    cycle_xs: list[float]
    offsets: list[Label]
    link_widths: list[Label]
    link_speeds: list[Label]


@dataclass(frozen=True)
class Side:
    """A street, or the part of it that one diagram holds, in one view."""

    view: View
    street: Street
    stops: range  # those that are drawn, by their places along the street
    lefts: Mapping[RouteKey, Lefts]
    units: Units
    names: Names

    @property
    def signals(self) -> tuple[str, ...]:
        return self.street.signals[self.stops.start : self.stops.stop]

    @property
    def distances_m(self) -> list[float]:
        return [link.direction.distances_m[0] for link, _ in next(iter(self._links.values()))]

    @cached_property
    def sections(self) -> list[tuple[Arterial, range, int]]:
        """Each that is in view, with its stop lines that are, and the place of its first along the street."""
        found = []
        for section, first in zip(self.street.sections, self.street.joints, strict=False):
            shown = range(max(first, self.stops.start), min(first + len(section.signals), self.stops.stop))
            found += [(section, shown, first)] if len(shown) > 1 else []
        return found

    def labelled_link(self, shown: range) -> int:
        """The longest between these stop lines, counted from the first in the diagram."""
        links = range(shown.start - self.stops.start, shown.stop - self.stops.start - 1)
        return max(links, key=self.distances_m.__getitem__)

    def until_s(self) -> float:
        """Whole cycles: enough, within reason, to follow one band from end to end of its section."""
        cycle_s = self.view.problem.cycle_s
        travel_s = max(route.arrivals_s()[-1] for way in self.street.ways() for route in way)
        return cycle_s * min(max(math.ceil(travel_s / cycle_s + 1), _CYCLES[0]), _CYCLES[1])

    def panel(self, frame: Frame, x: float) -> Panel:
        cycle_s, settings = self.view.problem.cycle_s, self.view.timing.settings
        notes = list(self._link_notes(frame))
        return Panel(
            x=x,
            title=self.view.title,
            cycle_s=cycle_s,
            flows=[
                self._flow(route, shown, first, frame)
                for section, shown, first in self.sections
                for route in section.routes()
            ],
            end_to_end=self._end_to_end() if self.street.sections[1:] else "",
            link_bands={heading: list(self._link_polygons(heading, frame)) for heading in self._links},
            cycle_xs=[frame.x(n * cycle_s) for n in range(1, math.ceil(frame.until_s / cycle_s - 1e-9))],
            offsets=[Label(0, y, f"{settings[key].offset_s:g}") for key, y in zip(self.signals, frame.ys, strict=True)],
            link_widths=[widths for widths, _ in notes],
            link_speeds=[speeds for _, speeds in notes if speeds],
        )

    @cached_property
    def _whole(self) -> list[Route]:
        return [joined(way, self.view.timing.speeds_kmh) for way in self.street.ways()]

    @cached_property
    def _links(self) -> dict[Heading, list[tuple[Route, Band]]]:
        """In outbound order, each with its own band."""
        shown = slice(self.stops.start, self.stops.stop - 1)
        links = {route.heading: links_of(route)[:: _STEPS[route.heading]][shown] for route in self._whole}
        return {heading: list(zip(each, self.view.bands_along(each), strict=True)) for heading, each in links.items()}

    def _end_to_end(self) -> str:
        bands = zip(self._whole, self.view.bands_along(self._whole), strict=True)
        widths = (f"{_ARROWS[route.heading]} {_width(band) if band.width_s else 'no band'}" for route, band in bands)
        return f"End to end: {', '.join(widths)}"

    def _link_polygons(self, heading: Heading, frame: Frame) -> Iterator[str]:
        for (link, band), ys in zip(self._links[heading], pairwise(frame.ys), strict=True):
            yield from frame.polygons(band, link.arrivals_s(), ys[:: _STEPS[heading]], self.view.problem.cycle_s)

    def _link_notes(self, frame: Frame) -> Iterator[tuple[Label, Label | None]]:
        """Each link's bands; and its speeds where these vary along the street, and there is room."""
        speeds = {route.heading: route.direction.speeds_kmh for route in self._whole}
        varying = [way for way, kmh in speeds.items() if self.units.speeds(kmh) != self.units.speeds(kmh[:1])]
        for index, (a, b) in enumerate(pairwise(frame.ys)):
            y, here = (a + b) / 2, {heading: links[index] for heading, links in self._links.items()}
            widths = " ".join(f"{_ARROWS[way]}{band.width_s:.0f}" for way, (_, band) in here.items()) + " s"
            if varying and a - b > ROOMY_LINK:
                each = (f"{_ARROWS[w]}{here[w][0].direction.speeds_kmh[0] / self.units.speed_kmh:.0f}" for w in varying)
                yield Label(0, y - 5.5, widths), Label(0, y + 5.5, f"{' '.join(each)} {self.units.speed}")
            else:
                yield Label(0, y, widths), None

    def _flow(self, route: Route, shown: range, first: int, frame: Frame) -> Flow:
        cycle_s, (band, clear, _) = self.view.problem.cycle_s, self.view.measured[route.key]
        speeds_kmh = self.view.timing.speeds_kmh.get(route.key) or route.direction.speeds_kmh
        step, all_arrivals_s = _STEPS[route.heading], route.arrivals_s(speeds_kmh)
        places = range(first, first + len(route.signals))[::step]
        stops = {index: frame.ys[place - self.stops.start] for index, place in enumerate(places) if place in shown}
        arrivals_s, ys = [all_arrivals_s[index] for index in stops], list(stops.values())
        words = [_width(band)] if band.width_s else []
        words += [why] if (why := self.view.given_up.get(route.key)) else []
        link = self.labelled_link(shown)
        ends = slice(start := ys.index(frame.ys[link : link + 2][::step][0]), start + 2)
        x, y = _label_place(band, arrivals_s[ends], ys[ends], cycle_s, frame)
        return Flow(
            arterial=route.arterial,
            heading=route.heading,
            caption=self._caption(route, speeds_kmh),
            bars=[self._bar(route, index, y, frame) for index, y in stops.items()],
            bands=list(frame.polygons(band, arrivals_s, ys, cycle_s)),
            clear_bands=list(frame.polygons(clear, arrivals_s, ys, cycle_s)) if any(route.queues_s) else [],
            label=Label(x, y, f"{_ARROWS[route.heading]} {', '.join(words)}") if words else None,
        )

    def _caption(self, route: Route, speeds_kmh: Sequence[float]) -> str:
        cycle_s, (band, clear, _) = self.view.problem.cycle_s, self.view.measured[route.key]
        caption = f"{_ARROWS[route.heading]} {self.names.direction(route.key)}: "
        caption += f"{_width(band)} ({round(band.width_s / cycle_s, 3):.0%})" if band.width_s else "no band"
        caption += f" at {self.units.speeds(speeds_kmh)}"
        caption += f", {_width(clear)} behind queues" if any(route.queues_s) and band.width_s else ""
        return caption + (
            f", {self.names.ends(self.street, route.signals)}" if len(route.signals) != len(self.stops) else ""
        )

    def _bar(self, route: Route, index: int, line_y: float, frame: Frame) -> Bar:
        """A bar lies on the side of the line from which its traffic comes."""
        signal, phases = self.view.signals[route.signals[index]], route.direction.phases[index]
        offset_s, rings = self.view.timing.settings[signal.id]
        times, cycle_s = system_times(signal, rings, offset_s), self.view.problem.cycle_of(signal)
        lefts = self.lefts[route.key][index] if route.key in self.lefts else ()
        side = _STEPS[route.heading]
        y, left_y = line_y + side * (BAR / 2 + 0.5), line_y + side * (BAR * 1.4 + 1.2)
        greens, yellows = lamps_of(times, phases, cycle_s)
        queues = [Span(a, min(a + self._queue_s(route, index), b)) for a, b in greens if yellows]
        title = f"{signal.id} {self.names.direction(route.key).lower()}: phase {'+'.join(map(str, phases))}"
        title += f", green {' + '.join(f'{b - a:.1f}' for a, b in greens)} s of {cycle_s:g} s"
        seen = self.view.observed.get(signal.id, {})
        observed = [Span(*seen[phase]) for phase in phases if phase in seen]
        title += f", observed {' + '.join(f'{b - a:.0f}' for a, b in observed)} s" if observed else ""
        return Bar(
            y=y,
            title=title + (f"; left on phase {'+'.join(map(str, lefts))}" if lefts else ""),
            green=frame.path(greens, cycle_s, y),
            yellow=frame.path(yellows, cycle_s, y),
            queue=frame.path(queues, cycle_s, y),
            left=frame.path(lamps_of(times, lefts, cycle_s).greens, cycle_s, left_y),
            observed=frame.brackets(observed, cycle_s, left_y + side * (BAR * 0.35 + 2), line_y + side),
        )

    def _queue_s(self, route: Route, index: int) -> float:
        """Two sections draw the stop line that they share one over the other, so both draw the longer queue."""
        way = self._way(route)
        place = way.index(route)
        before = [each.queues_s[-1] for each in way[:place][-1:] if index == 0]
        after = [each.queues_s[0] for each in way[place + 1 :][:1] if index == len(route.signals) - 1]
        return max([route.queues_s[index], *before, *after])

    def _way(self, route: Route) -> tuple[Route, ...]:
        return next(way for way in self.street.ways() if way[0].heading == route.heading)


def _label_place(
    band: Band, arrivals_s: Sequence[float], ys: Sequence[float], cycle_s: float, frame: Frame
) -> tuple[float, float]:
    """On the band along one link, near the middle of the panel. The two directions' labels are at different heights."""
    climb = ys[1] - ys[0]
    along = 0.5 - (_LABEL_LINE / 2 + 0.1 * (abs(climb) - _LABELLED_LINK)) / abs(climb)
    moment_s = band.start_s + band.width_s / 2 + arrivals_s[0] + along * (arrivals_s[1] - arrivals_s[0])
    off_middle_s = math.remainder(moment_s - frame.until_s / 2, cycle_s) if band.width_s else 0
    return frame.x(frame.until_s / 2 + off_middle_s), ys[0] + along * climb


def _width(band: Band) -> str:
    """Rounded as a plan is first, so that a diagram and a table never differ in the last digit."""
    return f"{round(band.width_s, 2):.1f} s"
