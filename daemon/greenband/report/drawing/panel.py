"""One side of a time-space diagram: a street's lamps and bands under one timing."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, pairwise
from typing import NamedTuple

from greenband.report.drawing.frame import ROOMY_LINK, Frame
from greenband.report.drawing.lamps import Lefts, Span, lamps_of
from greenband.report.retiming import View
from greenband.report.streets import Street, direction_name, joined, links_of
from greenband.report.units import Units
from greenband.synchro.network import Approaches
from greenband.timing.bands import Band
from greenband.timing.greens import system_times
from greenband.timing.problem import Heading, Route, RouteKey

_CYCLES = (2, 4)
_ARROWS = {"outbound": "↑", "inbound": "↓"}
_STEPS = {"outbound": 1, "inbound": -1}  # from outbound order to driving order
_LABEL_LINE = 16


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
    """One street in one view."""

    view: View
    street: Street
    lefts: Mapping[RouteKey, Lefts]
    units: Units
    approaches: Mapping[RouteKey, Approaches]

    def until_s(self) -> float:
        """Whole cycles: enough, within reason, to follow one band from end to end of its section."""
        cycle_s = self.view.problem.cycle_s
        travel_s = max(route.arrivals_s()[-1] for way in self.street.ways() for route in way)
        return cycle_s * min(max(math.ceil(travel_s / cycle_s + 1), _CYCLES[0]), _CYCLES[1])

    def panel(self, frame: Frame, x: float) -> Panel:
        cycle_s, settings, sections = self.view.problem.cycle_s, self.view.timing.settings, self.street.sections
        ends = pairwise(accumulate((len(section.signals) - 1 for section in sections), initial=0))
        notes = list(self._link_notes(frame))
        return Panel(
            x=x,
            title=self.view.title,
            cycle_s=cycle_s,
            flows=[
                self._flow(route, frame.ys[first : last + 1][:: _STEPS[route.heading]], frame)
                for section, (first, last) in zip(sections, ends, strict=True)
                for route in section.routes()
            ],
            end_to_end=self._end_to_end() if sections[1:] else "",
            link_bands={heading: list(self._link_polygons(heading, frame)) for heading in self._links},
            cycle_xs=[frame.x(n * cycle_s) for n in range(1, math.ceil(frame.until_s / cycle_s - 1e-9))],
            offsets=[
                Label(0, y, f"{settings[key].offset_s:g}")
                for key, y in zip(self.street.signals, frame.label_ys, strict=True)
            ],
            link_widths=[widths for widths, _ in notes],
            link_speeds=[speeds for _, speeds in notes if speeds],
        )

    @cached_property
    def _whole(self) -> list[Route]:
        return [joined(way, self.view.timing.speeds_kmh) for way in self.street.ways()]

    @cached_property
    def _links(self) -> dict[Heading, list[tuple[Route, Band]]]:
        """In outbound order, each with its own band."""
        links = {route.heading: links_of(route)[:: _STEPS[route.heading]] for route in self._whole}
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
        for index, (a, b) in enumerate(pairwise(frame.label_ys)):
            y, here = (a + b) / 2, {heading: links[index] for heading, links in self._links.items()}
            widths = " ".join(f"{_ARROWS[way]}{band.width_s:.0f}" for way, (_, band) in here.items()) + " s"
            if varying and a - b > ROOMY_LINK:
                each = (f"{_ARROWS[w]}{here[w][0].direction.speeds_kmh[0] / self.units.speed_kmh:.0f}" for w in varying)
                yield Label(0, y - 5.5, widths), Label(0, y + 5.5, f"{' '.join(each)} {self.units.speed}")
            else:
                yield Label(0, y, widths), None

    def _flow(self, route: Route, ys: Sequence[float], frame: Frame) -> Flow:
        cycle_s, (band, clear, _) = self.view.problem.cycle_s, self.view.measured[route.key]
        speeds_kmh = self.view.timing.speeds_kmh.get(route.key) or route.direction.speeds_kmh
        arrivals_s, queued = route.arrivals_s(speeds_kmh), any(route.queues_s)
        way = self._way(route)
        caption = f"{_ARROWS[route.heading]} {direction_name(way, self.approaches)}"
        caption += f", {route.signals[0]} to {route.signals[-1]}: " if way[1:] else ": "
        caption += f"{_width(band)} ({round(band.width_s / cycle_s, 3):.0%})" if band.width_s else "no band"
        caption += f" at {self.units.speeds(speeds_kmh)}"
        caption += f", {_width(clear)} behind queues" if queued and band.width_s else ""
        words = [_width(band)] if band.width_s else []
        words += [why] if (why := self.view.given_up.get(route.key)) else []
        x, y = _label_place(band, arrivals_s, ys, cycle_s, frame)
        return Flow(
            arterial=route.arterial,
            heading=route.heading,
            caption=caption,
            bars=[self._bar(route, index, y, frame) for index, y in enumerate(ys)],
            bands=list(frame.polygons(band, arrivals_s, ys, cycle_s)),
            clear_bands=list(frame.polygons(clear, arrivals_s, ys, cycle_s)) if queued else [],
            label=Label(x, y, f"{_ARROWS[route.heading]} {', '.join(words)}") if words else None,
        )

    def _bar(self, route: Route, index: int, line_y: float, frame: Frame) -> Bar:
        """A bar lies on the side of the line from which its traffic comes."""
        signal, phases = self.view.signals[route.signals[index]], route.direction.phases[index]
        offset_s, rings = self.view.timing.settings[signal.id]
        times, cycle_s = system_times(signal, rings, offset_s), self.view.problem.cycle_of(signal)
        lefts = self.lefts[route.key][index] if route.key in self.lefts else ()
        side = _STEPS[route.heading]
        y, left_y = line_y + side * (frame.bar / 2 + 0.5), line_y + side * (frame.bar * 1.4 + 1.2)
        greens, yellows = lamps_of(times, phases, cycle_s)
        queues = [Span(a, min(a + self._queue_s(route, index), b)) for a, b in greens if yellows]
        title = f"{signal.id} {route.heading}: phase {'+'.join(map(str, phases))}"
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
            observed=frame.brackets(observed, cycle_s, left_y + side * (frame.bar * 0.35 + 2), line_y + side),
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
    """On the longest link and near the middle of the panel. The two directions' labels are at different heights."""
    links = range(len(ys) - 1)
    link = max(links, key=lambda index: (round(abs(ys[index] - ys[index + 1]), 3), ys[index] + ys[index + 1]))
    climb = ys[link + 1] - ys[link]
    along = 0.5 - max(0.15, _LABEL_LINE / 2 / abs(climb))
    moment_s = band.start_s + band.width_s / 2 + arrivals_s[link] + along * (arrivals_s[link + 1] - arrivals_s[link])
    off_middle_s = math.remainder(moment_s - frame.until_s / 2, cycle_s) if band.width_s else 0
    return frame.x(frame.until_s / 2 + off_middle_s), ys[link] + along * climb


def _width(band: Band) -> str:
    """Rounded as a plan is first, so that a diagram and a table never differ in the last digit."""
    return f"{round(band.width_s, 2):.1f} s"
