"""Approaches for signals that have none, from the detector table, the count sheets, the streets and the rings.

The work has three steps: which way each street runs, what each junction has, and where each turn leads. Whatever no
source states follows North American habit, and is put in a sentence for the engineer to check.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import count, pairwise
from typing import NamedTuple, Self

import numpy as np

from greenband.calibration.calibrate import Sources
from greenband.calibration.network import COMPASS, Network, SignalLayout, degrees_between, side_of, turned
from greenband.counts.typical import Counts, Key
from greenband.events.detectors import Detector, Use
from greenband.files.streets import same_street
from greenband.timing.approaches import Approach, Turn
from greenband.timing.links import route_approaches
from greenband.timing.problem import Arterial, Route
from greenband.timing.rings import barrier_groups, phases_of

_TURN_DEGREES = {"L": -90, "T": 0, "R": 90}
_CARDINALS = ("EB", "NB", "WB", "SB")
_ENTRY_M, _SIDE_STREET_KMH = 200.0, 40.0
_USUAL_LEGS = 4
_WIDEST_BEND_DEGREES = 80
_UNLISTED_DEGREES = 15  # a direction that no source lists must be this much nearer to the street's bearing
_STREET_LANES, _QUIET_STREET_VPH, _MOST_IN_A_LANE_VPH = 2, 350, 1200
_FULL_LANE_VPH = {"L": 300, "T": 700, "R": 400}  # a turn with more is taken to have another lane
_CLEAR_MARGIN = 1.5  # by which one way round must fit the flows better than the other


@dataclass(frozen=True)
class Junction:
    """What the sources say of one signal. Its lanes are the same all day, so each flow is that of its own peak."""

    detectors: Sequence[Detector]
    channel_vph: Mapping[int, float]
    sheet_vph: Mapping[tuple[str, str], float]  # by direction, and L, T or R
    streets: Mapping[str, str]  # by direction

    @classmethod
    def of(cls, sources: Sources, signal_id: str) -> Self:
        record, sheet = sources.records.get(signal_id), sources.sheets.get(signal_id)
        sheet_vph: defaultdict[tuple[str, str], float] = defaultdict(float)
        for (direction, turn), vph in _peaks_vph(sheet.counts).items() if sheet else ():
            sheet_vph[direction, side_of(turn)] += vph
        detectors, channel_vph = (record.detectors, _peaks_vph(record.counts)) if record else ((), {})
        return cls(detectors, channel_vph, dict(sheet_vph), sheet.streets if sheet else {})

    @property
    def directions(self) -> set[str]:
        return {each.direction for each in self.detectors if each.direction} | {key[0] for key in self.sheet_vph}

    def through_votes(self, phases: Sequence[int]) -> Counter[str]:
        """The directions of the through lanes that these phases serve."""
        in_through_lanes = (each for each in self.detectors if "T" in each.movement or not each.movement)
        return Counter(each.direction for each in in_through_lanes if each.phase in phases and each.direction)


def _peaks_vph(counts: Counts[Key]) -> dict[Key, float]:
    """The most in any hour, for each that ever had a vehicle."""
    an_hour = np.ones(max(1, min(3600 // counts.interval_s, len(counts.starts_s))))
    return {
        key: float(np.convolve(np.nan_to_num(vehicles), an_hour).max()) * 3600 / counts.interval_s / len(an_hour)
        for key, vehicles in counts.vehicles.items()
        if np.nansum(vehicles)
    }


class Draft(NamedTuple):
    approach: Approach  # with no volumes
    assumptions: tuple[str, ...]


class Drafts(NamedTuple):
    approaches: tuple[Draft, ...]
    warnings: tuple[str, ...]


@dataclass(frozen=True)
class _StopLine:
    route: Route
    number: int
    direction: str
    approach_id: str

    @property
    def phases(self) -> tuple[int, ...]:
        return self.route.direction.phases[self.number]

    @property
    def is_first(self) -> bool:
        """Of the stop lines that its controller runs on this route."""
        return self.route.signals.index(self.route.signals[self.number]) == self.number


def draft_approaches(
    network: Network, sources: Sources, outbound: Mapping[str, str] | None = None, drives_on_left: bool = False
) -> Drafts:
    """`outbound` gives, by street, a direction that the engineer has stated."""
    bare = [key for key in network.signals if not network.approaches_at(key)]
    junctions = {key: Junction.of(sources, key) for key in network.signals} if bare else {}
    existing = route_approaches(network.arterials, network.approaches)
    stop_lines: dict[str, list[_StopLine]] = {key: [] for key in bare}
    onward: dict[tuple[object, int], str] = {}
    fed_by: dict[str, str] = {}  # two streets that arrive from one side are two approaches
    warnings = []
    for street in (each for each in network.arterials if set(each.signals) & set(bare)):
        directions, warning = _outbound_directions(street, network.signals, junctions, (outbound or {}).get(street.id))
        warnings += [warning] if warning else []
        for route in street.routes():
            for number, (signal_id, known) in enumerate(zip(route.signals, existing[route.key], strict=True)):
                place = number if route.heading == "outbound" else len(route.signals) - 1 - number
                direction = _direction_at(route, number, directions[place], junctions[signal_id])
                repeat = street.signals[: place + 1].count(signal_id)
                behind = route.signals[number - 1] if number else None
                ids = (f"{signal_id} {direction}" + f" {each}" * (each > 1) for each in count(repeat))
                approach_id = next(each for each in ids if not behind or fed_by.setdefault(each, behind) == behind)
                if signal_id in stop_lines:
                    stop_lines[signal_id].append(_StopLine(route, number, direction, approach_id))
                if known or signal_id in stop_lines:
                    onward[route.key, number - 1] = known.id if known else approach_id
    drafts = (
        _Drafter(network.signals[key], junctions[key], stop_lines[key], onward, drives_on_left).drafts()
        for key in bare
        if stop_lines[key] or junctions[key].directions
    )
    return Drafts(tuple(each for of_signal in drafts for each in of_signal), tuple(warnings))


# Which way each street runs


def _outbound_directions(
    street: Arterial, signals: Mapping[str, SignalLayout], junctions: Mapping[str, Junction], stated: str | None
) -> tuple[list[float], str | None]:
    """The street's bearing at each stop line, and a warning if it had to be assumed."""
    stops = len(street.signals)
    if stated:
        return [COMPASS[stated]] * stops, None
    if bearings := _bearings_on_map([signals[key] for key in street.signals]):
        return bearings, None
    if (bearing := _bearing_by_detectors(street, junctions)) is not None:
        return [bearing] * stops, None
    at_stops = [junctions[key] for key in street.signals]
    axis = _axis(street, at_stops)
    forward, backward = (_flow_misfit(at_stops, direction) for direction in (axis, turned(axis, 180)))
    direction = turned(axis, 180) if backward < forward else axis
    if max(forward, backward) > _CLEAR_MARGIN * min(forward, backward) + 0.01:
        reason = "since the counts add up best that way"
    else:
        reason = "though nothing shows it, and a plan made the wrong way round favours the wrong traffic"
    first, last = street.signals[0], street.signals[-1]
    return [COMPASS[direction]] * stops, (
        f'"{street.id}" is taken to run {direction} from signal "{first}" to "{last}", {reason}. '
        f'If it does not, say so with --outbound "{street.id}={turned(direction, 180)}".'
    )


def _bearings_on_map(signals: Sequence[SignalLayout]) -> list[float] | None:
    places = [complex(each.y_m, each.x_m) for each in signals if each.x_m is not None and each.y_m is not None]
    if len(places) < len(signals) or places[0] == places[-1]:
        return None
    steps = [places[min(stop + 1, len(places) - 1)] - places[max(stop - 1, 0)] for stop in range(len(places))]
    return [_bearing(step or places[-1] - places[0]) for step in steps]


def _bearing(north_and_east: complex) -> float:
    return math.degrees(math.atan2(north_and_east.imag, north_and_east.real)) % 360


def _bearing_by_detectors(street: Arterial, junctions: Mapping[str, Junction]) -> float | None:
    """None where the two directions share their phases, so that the detectors point both ways."""
    total, votes = 0j, 0
    for route in street.routes():
        for signal_id, phases in zip(route.signals, route.direction.phases, strict=True):
            for direction, lanes in junctions[signal_id].through_votes(phases).items():
                radians = math.radians(COMPASS[direction] + 180 * (route.heading == "inbound"))
                total, votes = total + lanes * complex(math.cos(radians), math.sin(radians)), votes + lanes
    return _bearing(total) if abs(total) > votes / 4 else None


def _axis(street: Arterial, junctions: Sequence[Junction]) -> str:
    """One of the street's two directions: where sheets name it, or its phases serve, or most traffic goes straight."""
    named = Counter(key for each in junctions for key, name in each.streets.items() if same_street(name, street.id))
    route = next(street.routes())
    in_order = junctions if route.heading == "outbound" else junctions[::-1]
    on_phase = sum(map(Junction.through_votes, in_order, route.direction.phases), Counter[str]())
    busy: Counter[str] = Counter()
    for each in junctions:
        busy.update({direction: round(vph) for (direction, side), vph in each.sheet_vph.items() if side == "T"})
    votes = named or on_phase or +busy
    return max(("EB", "NB", "NE", "SE"), key=lambda direction: votes[direction] + votes[turned(direction, 180)])


def _flow_misfit(junctions: Sequence[Junction], outbound: str) -> float:
    """How badly the sheets' flows add up along the street, if it runs in this direction."""
    misfit = 0.0
    for in_order, direction in ((junctions, outbound), (junctions[::-1], turned(outbound, 180))):
        for behind, ahead in pairwise(in_order):
            sent = sum(behind.sheet_vph.get((turned(direction, -by), side), 0) for side, by in _TURN_DEGREES.items())
            received = sum(ahead.sheet_vph.get((direction, side), 0) for side in _TURN_DEGREES)
            misfit += math.log(sent / received) ** 2 if sent and received else 0
    return misfit


def _direction_at(route: Route, stop: int, outbound_bearing: float, junction: Junction) -> str:
    """What the junction's own sources call the street's direction. On a bend or a diagonal, either name may be used."""
    bearing = outbound_bearing + 180 * (route.heading == "inbound")
    votes = junction.through_votes(route.direction.phases[stop])
    square_to_known = {turned(each, by) for each in junction.directions for by in (0, 90, 180, 270)}

    def fit(direction: str) -> tuple[float, ...]:
        degrees_off = degrees_between(COMPASS[direction], bearing)
        is_named = same_street(junction.streets.get(direction, ""), route.arterial)
        unlisted_degrees = 0 if direction in junction.directions else _UNLISTED_DEGREES
        return degrees_off < _WIDEST_BEND_DEGREES, votes[direction], is_named, -degrees_off - unlisted_degrees

    return max(sorted(square_to_known) or _CARDINALS, key=fit)


# What each junction has


class _Drafter:
    def __init__(
        self,
        signal: SignalLayout,
        junction: Junction,
        stop_lines: Sequence[_StopLine],
        onward: Mapping[tuple[object, int], str],
        drives_on_left: bool,
    ) -> None:
        self._signal, self._junction, self._stop_lines, self._onward = signal, junction, stop_lines, onward
        self._crossing, self._kerb = ("R", "L") if drives_on_left else ("L", "R")  # turns across traffic, and not
        self._phases = set(phases_of(signal.rings))
        self._along = {each.direction: each for each in reversed(stop_lines)}
        self._across = sorted(junction.directions - self._along.keys())
        if not self._across and self._side_phases():
            crossing = {turned(direction, by) for direction in self._along for by in (90, 270)}
            legs_left = max(_USUAL_LEGS - len({each.approach_id for each in stop_lines if each.is_first}), 0)
            self._across = sorted(crossing - self._along.keys())[:legs_left]

    def drafts(self) -> list[Draft]:
        on_streets = {each.approach_id: each for each in sorted(self._stop_lines, key=lambda each: each.number > 0)}
        drafts = [self._draft(each.direction, each) for each in on_streets.values()]
        return drafts + [self._draft(direction, None) for direction in self._across]

    def _draft(self, direction: str, stop_line: _StopLine | None) -> Draft:
        assumptions: list[str] = []
        detectors = self._detectors(direction, stop_line)
        through_phases = stop_line.phases if stop_line else self._through_phases(direction)
        if through_phases and not (stop_line or any(each.direction for each in detectors)):
            assumptions.append(f"It is taken to run on phase {through_phases[0]}.")
        lanes = self._lanes(direction, detectors, stop_line, assumptions)
        turns = []
        for side, own_lanes in lanes.items():
            turn = {"id": side, "lanes": own_lanes, "volume_vph": 0.0}
            control = (
                self._control(direction, side, detectors, through_phases, own_lanes, assumptions) if own_lanes else {}
            )
            turns.append(turn | control | {"to": self._leads_to(direction, side, stop_line, lanes)})
            turns[-1]["turns_on_red"] = side == "R" == self._kerb
        if self._kerb == "R" and "R" in lanes:
            assumptions.append("Right turns are taken to be allowed on red.")
        approach_id = stop_line.approach_id if stop_line else f"{self._signal.id} {direction}"
        distance_m, speed_kmh = _link(stop_line)
        made = tuple(Turn.model_validate(turn) for turn in turns)
        approach = Approach(
            id=approach_id, signal=self._signal.id, distance_m=distance_m, speed_kmh=speed_kmh, turns=made
        )
        return Draft(approach, tuple(assumptions))

    def _detectors(self, direction: str, stop_line: _StopLine | None) -> list[Detector]:
        """Where a controller runs two stop lines in one direction, only their phases can tell their detectors apart."""
        own_phases = stop_line.phases if stop_line else self._through_phases(direction)
        twins = (each for each in self._stop_lines if each.direction == direction)
        others_phases = {phase for each in twins for phase in each.phases} - set(own_phases)
        arrow = self._habitual_arrow(direction)
        return [
            replace(each, movement=(self._crossing,)) if arrow and each.phase == arrow and not each.movement else each
            for each in self._junction.detectors
            if each.use != Use.OTHER and each.phase not in others_phases
            if each.direction == direction or (each.direction is None and each.phase in {*own_phases, arrow} - {None})
        ]

    # Phases

    def _side_phases(self) -> list[int]:
        """The through phases of the barrier groups in which no street runs: by habit, the even ones."""
        street_phases = {phase for each in self._stop_lines for phase in each.phases}
        found: list[int] = []
        for groups in barrier_groups(self._signal.rings):
            running = [group for group in groups if group]
            if street_phases.isdisjoint(phase for group in running for phase in group):
                one_after_the_other = len(running) == 1 and len(running[0]) == 2
                found += running[0] if one_after_the_other else [min(group, key=lambda p: p % 2) for group in running]
        return found or sorted(self._phases - street_phases)[-1:]

    def _listed_phase(self, detectors: Iterable[Detector], side: str) -> int | None:
        """The phase under which most of the detectors in a turn's lanes are listed."""
        in_lanes = (each for each in detectors if _owner(each.movement, self._crossing) == side)
        votes = Counter(each.phase for each in in_lanes if each.phase in self._phases)
        return max(votes, key=lambda phase: (votes[phase], not (phase or 0) % 2), default=None)

    def _through_phases(self, direction: str) -> tuple[int, ...]:
        if direction in self._along:
            return self._along[direction].phases
        detectors = [each for each in self._junction.detectors if each.direction == direction]
        has_through = any("T" in each.movement for each in detectors)
        for side in ("T",) if has_through else ("T", self._crossing, self._kerb):
            if phase := self._listed_phase(detectors, side):
                return (phase,)
        side_phases = self._side_phases()
        return tuple(side_phases[:1] if direction in ("SB", "EB", "SE", "SW") else side_phases[-1:])

    def _habitual_arrow(self, direction: str) -> int | None:
        """A protected left shares a ring and a barrier group with the through traffic that it crosses."""
        directions = [*self._along, *self._across]
        through_phases = {phase for each in directions for phase in self._through_phases(each)}
        opposing = self._through_phases(turned(direction, 180))
        if turned(direction, 180) not in directions:
            return None
        groups = (group for ring in self._signal.rings for group in ring if set(group) & set(opposing))
        return next((phase for group in groups for phase in group if phase not in through_phases), None)

    def _control(
        self,
        direction: str,
        side: str,
        detectors: Sequence[Detector],
        through_phases: tuple[int, ...],
        lanes: int,
        assumptions: list[str],
    ) -> dict[str, object]:
        if side != self._crossing:
            return {"phases": through_phases}
        name, opposite = {"L": "left", "R": "right"}[side], turned(direction, 180)
        listed = self._listed_phase(detectors, side)
        arrow = self._habitual_arrow(direction)
        if listed in through_phases:
            arrow = None
        elif listed and not arrow:
            arrow = listed
        if arrow and lanes > 1:
            assumptions.append(f"The {name} turn is taken to go only on phase {arrow}.")
            return {"phases": (arrow,)}
        if arrow:
            assumptions.append(f"The {name} turn is taken to have an arrow on phase {arrow}, and also to go in gaps.")
            return {"phases": (arrow,), "permitted_phases": through_phases}
        if opposite in (*self._along, *self._across) and self._together(through_phases, self._through_phases(opposite)):
            assumptions.append(f"The {name} turn is taken to have no arrow, and to go in gaps.")
            return {"permitted_phases": through_phases}
        return {"phases": through_phases}

    def _together(self, phases: Sequence[int], others: Sequence[int]) -> bool:
        """Whether two movements can be green at once, as they cannot under split phasing."""
        in_one_ring = any({*phases, *others} <= {p for group in ring for p in group} for ring in self._signal.rings)
        return bool(set(phases) & set(others)) or not in_one_ring

    # Lanes

    def _lanes(
        self, direction: str, detectors: Sequence[Detector], stop_line: _StopLine | None, assumptions: list[str]
    ) -> dict[str, int]:
        """By turn. A turn with no lanes of its own has 0."""
        sheet_vph = {side: vph for (each, side), vph in self._junction.sheet_vph.items() if each == direction}
        listed = {side_of(turn) for each in detectors for turn in each.movement}
        lists_every_lane = any("T" in each.movement and each.use != Use.ADVANCE for each in detectors)
        sides = listed | sheet_vph.keys() | ({"T"} if stop_line else set())
        if not (sheet_vph or lists_every_lane or (listed - {self._crossing} and not stop_line)):
            sides = sides | {side for side in _TURN_DEGREES if self._has_exit(direction, side)} or {"T"}
            assumptions.append("Nothing says which turns it has.")

        lanes: dict[str, int] = {}
        for side in (side for side in _TURN_DEGREES if side in sides):
            in_lanes = [each for each in detectors if _owner(each.movement, self._crossing) == side]
            needed = math.ceil(sheet_vph.get(side, 0) / _FULL_LANE_VPH[side])
            if in_lanes:
                lanes[side] = self._lanes_with_detectors(direction, in_lanes)
            elif side in listed or (side == self._kerb and needed <= 1 and len(sides) > 1):
                lanes[side] = 0
            else:
                is_main_road = stop_line and side == "T" and sheet_vph.get(side, math.inf) > _QUIET_STREET_VPH
                lanes[side] = max(needed, _STREET_LANES if is_main_road else 1)
        if not any(lanes.values()):
            lanes[next(iter(lanes))] = 1
        if guessed := [f"{lanes[side]} for {side}" for side in lanes if side not in listed and lanes[side]]:
            assumptions.append(f"Its lanes are guessed: {', '.join(guessed)}.")
        return lanes

    def _lanes_with_detectors(self, direction: str, detectors: Sequence[Detector]) -> int:
        """One for each detector of a kind, and more where one counts more than a lane can carry."""
        stop_lines = self._stop_lines_served(direction, detectors[0].phase)

        def lanes_under(use: Use) -> int:
            channels = {each.channel for each in detectors if each.use == use}
            lanes = sum(math.ceil(self._junction.channel_vph.get(each, 1) / _MOST_IN_A_LANE_VPH) for each in channels)
            return lanes if lanes < _STREET_LANES * stop_lines else math.ceil(lanes / stop_lines)

        return max(map(lanes_under, Use))

    def _stop_lines_served(self, direction: str, phase: int | None) -> int:
        """How many stop lines the table may be listing under one direction and phase."""
        twins = {each.approach_id: each.phases for each in self._stop_lines if each.direction == direction}
        return sum(phase in phases for phases in twins.values()) or len(twins) or 1

    def _has_exit(self, direction: str, side: str) -> bool:
        """A leg that traffic arrives on is taken to be two-way."""
        leaving = turned(direction, _TURN_DEGREES[side])
        return turned(leaving, 180) in (*self._along, *self._across) or leaving in self._along

    # Links

    def _leads_to(self, direction: str, side: str, stop_line: _StopLine | None, sides: Iterable[str]) -> str | None:
        if stop_line and side == "T":
            goes_on = (each for each in self._stop_lines if each.approach_id == stop_line.approach_id)
            return next(filter(None, (self._onward.get((each.route.key, each.number)) for each in goes_on)), None)
        for street in sorted(self._stop_lines, key=lambda each: -each.number):
            angle = (COMPASS[street.direction] - COMPASS[direction] + 180) % 360 - 180
            nearest = min(sides, key=lambda each: (abs(_TURN_DEGREES[each] - angle), each == "T"))
            is_own = stop_line and street.route.arterial == stop_line.route.arterial
            if not is_own and nearest == side and abs(_TURN_DEGREES[side] - angle) <= 45:
                return self._onward.get((street.route.key, street.number))
        return None


def _owner(movement: Sequence[str], crossing: str) -> str:
    """The turn that a lane belongs to. Any other that uses it shares it."""
    sides = {side_of(turn) for turn in movement}
    return "T" if "T" in sides or not sides else crossing if crossing in sides else min(sides)


def _link(stop_line: _StopLine | None) -> tuple[float, float]:
    """The length and the speed of the road that leads to a stop line."""
    if stop_line is None:
        return _ENTRY_M, _SIDE_STREET_KMH
    way, link = stop_line.route.direction, max(stop_line.number - 1, 0)
    return way.distances_m[link] if stop_line.number else _ENTRY_M, way.speeds_kmh[link]
