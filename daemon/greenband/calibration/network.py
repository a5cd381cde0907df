"""What is calibrated: signals, the streets through them, and their approaches; and a value as it comes back.

It holds no timing, because a site has none of its own. The greens come from the event logs.
"""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from enum import StrEnum
from typing import Any, NamedTuple, Self

from greenband.timing.approaches import Approach, Turn, served
from greenband.timing.fields import Rings
from greenband.timing.links import route_approaches, with_link_speeds
from greenband.timing.problem import Arterial, Problem, Route, Signal

COMPASS = {"NB": 0, "NE": 45, "EB": 90, "SE": 135, "SB": 180, "SW": 225, "WB": 270, "NW": 315}
"""The directions of travel, in degrees clockwise from north."""

_STREET_LANE_VPH, _SIDE_LANE_VPH, _TURN_LANE_VPH = 400.0, 100.0, 60.0
_NAMED = re.compile(
    r"(?P<intersection>.+?)[ _-]+(?P<direction>[NESW]B|[NS][EW]|(?:north|east|south|west)bound)(?: \d+)?", re.IGNORECASE
)


class Basis(StrEnum):
    COUNTED = "counted"
    INFERRED = "inferred"
    KEPT = "kept"
    GUESSED = "guessed"  # there was no old value to keep


class Value(NamedTuple):
    old: float | None
    new: float
    basis: Basis
    reason: str  # where it came from, or why it was kept
    uncertainty: float | None = None  # a standard deviation, as a share


class TurnKey(NamedTuple):
    approach: str
    turn: str

    def __str__(self) -> str:
        return f"{self.approach} {self.turn}"


@dataclass(frozen=True)
class SignalLayout:
    id: str
    rings: Rings
    name: str | None = None
    x_m: float | None = None
    y_m: float | None = None
    pedestrian_calls_ph: Mapping[int, float] = field(default_factory=dict)  # by phase, for the known crossings


@dataclass(frozen=True)
class Network:
    signals: Mapping[str, SignalLayout]
    arterials: tuple[Arterial, ...]
    approaches: tuple[Approach, ...]

    @classmethod
    def of(cls, problem: Problem) -> Self:
        def layout(signal: Signal) -> SignalLayout:
            calls_ph = {phase: crossing.calls_ph for phase, crossing in signal.crossings.items()}
            return SignalLayout(signal.id, signal.rings, signal.name, signal.x_m, signal.y_m, calls_ph)

        return cls({signal.id: layout(signal) for signal in problem.signals}, problem.arterials, problem.approaches)

    def applied_to(self, problem: Problem) -> Problem:
        """The problem with this network's traffic. Its timing is unchanged."""

        def with_calls(signal: Signal) -> Signal:
            calls_ph = self.signals[signal.id].pedestrian_calls_ph if signal.id in self.signals else {}
            crossings = {
                phase: crossing.model_copy(update={"calls_ph": calls_ph.get(phase, crossing.calls_ph)})
                for phase, crossing in signal.crossings.items()
            }
            return signal.model_copy(update={"crossings": crossings})

        signals = tuple(map(with_calls, problem.signals))
        approaches = served(self.approaches, {signal.id: signal.rings for signal in signals})
        arterials = with_link_speeds(problem.arterials, approaches, self.speeds_kmh())
        return problem.model_copy(update={"signals": signals, "arterials": arterials, "approaches": approaches})

    def routes(self) -> list[Route]:
        return [route for arterial in self.arterials for route in arterial.routes()]

    def turns(self) -> dict[TurnKey, Turn]:
        return {TurnKey(approach.id, turn.id): turn for approach in self.approaches for turn in approach.turns}

    def approaches_at(self, signal_id: str) -> list[Approach]:
        return [approach for approach in self.approaches if approach.signal == signal_id]

    def approaches_by_direction(self, place: str) -> dict[str, Approach]:
        """Of an intersection, or else of the signal with that id."""
        here = [each for each in self.approaches if intersection_of(each) == place] or self.approaches_at(place)
        return {direction: each for each in reversed(here) if (direction := direction_of(each))}

    def street_phases(self, signal_id: str) -> set[int]:
        stop_lines = (
            each for route in self.routes() for each in zip(route.signals, route.direction.phases, strict=True)
        )
        return {phase for signal, phases in stop_lines if signal == signal_id for phase in phases}

    def feeders(self) -> dict[str, list[TurnKey]]:
        """By approach id, the turns upstream that lead to it."""
        found: dict[str, list[TurnKey]] = {}
        for key, turn in self.turns().items():
            if turn.to:
                found.setdefault(turn.to, []).append(key)
        return found

    def routes_by_approach(self) -> dict[str, tuple[Route, int]]:
        """For each approach that a street arrives on: that street's direction, and which of its stop lines it is."""
        along = route_approaches(self.arterials, self.approaches)
        stops = [(route, stop, each) for route in self.routes() for stop, each in enumerate(along[route.key])]
        firsts_first = sorted(stops, key=lambda each: each[1] > 0)  # where a street goes on as another, links win
        return {approach.id: (route, stop) for route, stop, approach in firsts_first if approach}

    def speeds_kmh(self) -> dict[str, float]:
        """By approach id, as the delay model takes them: a street's speed wins over its approach's own."""
        on_streets = self.routes_by_approach().items()
        own_kmh = {approach.id: approach.speed_kmh for approach in self.approaches}
        return own_kmh | {key: route.direction.speeds_kmh[stop - 1] for key, (route, stop) in on_streets if stop}

    def with_volumes(self, volumes_vph: Mapping[TurnKey, float]) -> Self:
        return self._with_turns("volume_vph", volumes_vph)

    def with_links(self, leads_to: Mapping[tuple[str, str], str | None]) -> Self:
        """By approach and turn."""
        return self._with_turns("to", leads_to)

    def _with_turns(self, key: str, values: Mapping[Any, object]) -> Self:
        """With this key changed in each turn that has a new value."""

        def changed(approach: Approach) -> Approach:
            turns = tuple(
                turn.model_copy(update={key: values.get((approach.id, turn.id), getattr(turn, key))})
                for turn in approach.turns
            )
            return approach.model_copy(update={"turns": turns})

        return replace(self, approaches=tuple(map(changed, self.approaches)))

    def with_guessed_volumes(self, approach_ids: Collection[str]) -> Self:
        """These approaches get volumes that are usual for their lanes."""
        on_streets = self.routes_by_approach()

        def guess_vph(key: TurnKey, turn: Turn) -> float:
            lane_vph = _STREET_LANE_VPH if key.approach in on_streets else _SIDE_LANE_VPH
            return max(turn.lanes, 1) * (lane_vph if side_of(turn.id) == "T" else _TURN_LANE_VPH)

        turns = self.turns().items()
        return self.with_volumes({key: guess_vph(key, turn) for key, turn in turns if key.approach in approach_ids})

    def with_speeds(self, speeds_kmh: Mapping[str, float]) -> Self:
        """By approach id. The streets get them too."""
        approaches = tuple(
            each.model_copy(update={"speed_kmh": speeds_kmh.get(each.id, each.speed_kmh)}) for each in self.approaches
        )
        return replace(self, approaches=approaches, arterials=with_link_speeds(self.arterials, approaches, speeds_kmh))

    def with_pedestrian_calls(self, calls_ph: Mapping[tuple[str, int], float]) -> Self:
        """By signal and phase."""

        def called(signal: SignalLayout) -> SignalLayout:
            old_ph = signal.pedestrian_calls_ph.items()
            return replace(signal, pedestrian_calls_ph={p: calls_ph.get((signal.id, p), old) for p, old in old_ph})

        return replace(self, signals={key: called(signal) for key, signal in self.signals.items()})


def direction_of(approach: Approach) -> str | None:
    """The direction in an id such as `7 EB`. None for an id that does not give one."""
    if not (named := _NAMED.fullmatch(approach.id)):
        return None
    word = named["direction"].upper()
    return word if word in COMPASS else f"{word[0]}B"


def intersection_of(approach: Approach) -> str:
    """The `7` of `7 EB`. It is not the signal's id where one controller runs two of Synchro's nodes."""
    named = _NAMED.fullmatch(approach.id)
    return named["intersection"] if named else approach.signal


def turned(direction: str, degrees: int) -> str:
    """The direction of travel after a clockwise turn by a multiple of 45 degrees."""
    return next(name for name, heading in COMPASS.items() if heading == (COMPASS[direction] + degrees) % 360)


def degrees_between(one: float, other: float) -> float:
    return abs((one - other + 180) % 360 - 180)


def side_of(turn_id: str) -> str:
    """`L`, `T` or `R`. Synchro's `L2` is a left, and a U-turn is made from the left-turn lanes."""
    letter = turn_id[0].upper()
    return "L" if letter == "U" else letter
