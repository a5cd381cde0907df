"""One coordinated group at one time of day: its signals, their timing and the streets through them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, PlainSerializer, model_validator

from greenband.timing.actuation import Actuation, Crossing
from greenband.timing.approaches import MAX_APPROACHES, Approach, check_approaches
from greenband.timing.fields import (
    Cycle,
    Distance,
    Flag,
    Model,
    Name,
    OffsetReference,
    PhaseNumber,
    Rings,
    Seconds,
    Speed,
    Weight,
    WholeSeconds,
    repeated,
)
from greenband.timing.rings import check_rings, orders, phases_of

MAX_SIGNALS = MAX_ARTERIALS = 10_000
MAX_STOP_LINES = 500
_SUM_TOLERANCE_S = 0.051  # timing is kept in tenths

Heading = Literal["outbound", "inbound"]
Coordinate = Annotated[float, Field(strict=True, ge=-1e10, le=1e10)]
Ratio = Annotated[float, Field(strict=True, ge=0.01, le=100)]  # inbound band over outbound band
Movement = Annotated[
    tuple[PhaseNumber, ...],
    Field(min_length=1),
    BeforeValidator(
        lambda value: value if isinstance(value, list | tuple) else (value,), PhaseNumber | list[PhaseNumber]
    ),
    PlainSerializer(lambda phases: phases[0] if len(phases) == 1 else list(phases)),
]
"""The phases that give one movement green. Files write a single phase without brackets."""


class Phase(Model):
    split_s: Seconds
    yellow_s: Seconds
    red_s: Seconds
    min_split_s: Seconds | None = None

    @property
    def clearance_s(self) -> float:
        return self.yellow_s + self.red_s

    @model_validator(mode="after")
    def _has_green(self) -> Self:
        if self.split_s <= self.clearance_s:
            raise ValueError(f"split_s {self.split_s:g} leaves no green after {self.clearance_s:g} s of yellow and red")
        if self.min_split_s is not None and self.min_split_s > self.split_s:
            raise ValueError(f"split_s {self.split_s:g} is below min_split_s {self.min_split_s:g}")
        return self


class Signal(Model):
    """One controller, which may run several stop lines."""

    id: Name
    name: Name | None = None
    x_m: Coordinate | None = None  # east and north, for the map only
    y_m: Coordinate | None = None
    offset_s: Seconds
    offset_reference: OffsetReference
    coordinated_phases: tuple[PhaseNumber, ...] = Field(min_length=1)
    rings: Rings
    swappable: tuple[tuple[PhaseNumber, PhaseNumber], ...] = ()
    phases: dict[int, Phase]
    actuation: Actuation | None = None  # None if it is pretimed
    crossings: dict[int, Crossing] = Field(default_factory=dict)
    cycle_s: Cycle | None = None
    locked: Flag = False
    pinned_offset_s: WholeSeconds | None = None
    pinned_rings: Rings | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        check_rings(self.rings, self.swappable)
        running = set(phases_of(self.rings))
        if missing := running - set(self.phases):
            raise ValueError(f"phase {min(missing)} is in rings but not in phases")
        if extra := set(self.phases) - running:
            raise ValueError(f"phase {min(extra)} is in phases but not in rings")
        named = {
            "coordinated_phases": set(self.coordinated_phases),
            "actuation": set(self.actuation.phases if self.actuation else ()),
            "crossings": set(self.crossings),
        }
        for key, numbers in named.items():
            if strangers := numbers - running:
                raise ValueError(f"{key} names phase {min(strangers)}, which is not in rings")
        if self.pinned_rings is not None and self.pinned_rings not in orders(self.rings, self.swappable):
            raise ValueError("pinned_rings differs from rings by more than the swappable pairs")
        if self.locked and (
            self.pinned_offset_s not in (None, self.offset_s) or self.pinned_rings not in (None, self.rings)
        ):
            raise ValueError("it is locked, and also pinned to a different timing: these cannot both hold")
        return self

    def check_cycle(self, group_cycle_s: float) -> None:
        """Raise ValueError unless the timing fills a cycle that fits the group's."""
        cycle_s = self.cycle_s or group_cycle_s
        repeats = group_cycle_s / cycle_s
        if abs(repeats - round(repeats)) > 1e-6:
            raise ValueError(f"cycle_s {cycle_s:g} does not divide the group's cycle of {group_cycle_s:g} s")
        total_s = 0.0
        for number, groups in enumerate(zip(*self.rings, strict=True), start=1):
            sums = [sum(self.phases[phase].split_s for phase in group) for group in groups if group] or [0.0]
            if max(sums) - min(sums) > _SUM_TOLERANCE_S:
                raise ValueError(
                    f"the rings do not reach barrier {number} together: "
                    f"their splits add up to {min(sums):g} s and {max(sums):g} s"
                )
            total_s += max(sums)
        if abs(total_s - cycle_s) > _SUM_TOLERANCE_S:
            raise ValueError(f"the splits add up to {total_s:g} s, but the cycle is {cycle_s:g} s")
        for key, offset_s in (("offset_s", self.offset_s), ("pinned_offset_s", self.pinned_offset_s)):
            if offset_s is not None and offset_s >= cycle_s:
                raise ValueError(f"{key} {offset_s:g} must be less than the cycle of {cycle_s:g} s")

    def allowed_orders(self) -> tuple[Rings, ...]:
        """The orders a plan may choose from, with the present one first where it is allowed."""
        if self.locked:
            return (self.rings,)
        return (self.pinned_rings,) if self.pinned_rings else orders(self.rings, self.swappable)

    def on_main_street(self, pairs: Sequence[tuple[int, int]]) -> tuple[tuple[int, int], ...]:
        """Those of the pairs that run between the same barriers as a coordinated phase."""
        barriers = [{number for group in groups for number in group} for groups in zip(*self.rings, strict=True)]
        main = {number for phases in barriers if not phases.isdisjoint(self.coordinated_phases) for number in phases}
        return tuple(pair for pair in pairs if main.issuperset(pair))

    @property
    def fixed_offset_s(self) -> float | None:
        """The only offset a plan may give, if there is no choice."""
        return self.offset_s if self.locked else self.pinned_offset_s


class Direction(Model):
    """One direction of a street. Every list is in this direction's driving order."""

    phases: tuple[Movement, ...]
    distances_m: tuple[Distance, ...]
    speeds_kmh: tuple[Speed, ...]
    weight: Weight = 1.0
    min_band_s: Seconds = 0.0
    queue_clearance_s: tuple[Seconds, ...] | None = None


class Arterial(Model):
    id: Name
    signals: tuple[Name, ...] = Field(min_length=2, max_length=MAX_STOP_LINES)
    outbound: Direction | None = None
    inbound: Direction | None = None
    target_ratio: Ratio | None = None
    speed_tolerance_kmh: Annotated[float, Field(strict=True, ge=0, le=50)] = 0.0
    speed_change_kmh: Annotated[float, Field(strict=True, ge=0, le=200)] | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if not (self.outbound or self.inbound):
            raise ValueError("it needs an outbound or an inbound direction")
        if self.target_ratio is not None and not (self.outbound and self.inbound):
            raise ValueError("target_ratio needs both an outbound and an inbound direction")
        stops = len(self.signals)
        for route in self.routes():
            lengths = {"phases": stops, "distances_m": stops - 1, "speeds_kmh": stops - 1, "queue_clearance_s": stops}
            for key, wanted in lengths.items():
                values = getattr(route.direction, key)
                if values is not None and len(values) != wanted:
                    raise ValueError(f"{route.heading}.{key} has {len(values)} entries; {stops} signals need {wanted}")
            if self.speed_tolerance_kmh >= min(route.direction.speeds_kmh):
                raise ValueError(f"speed_tolerance_kmh must be less than every {route.heading} speed")
        return self

    @property
    def is_two_way(self) -> bool:
        """Whether a band is wanted in both directions."""
        return sum(route.direction.weight > 0 for route in self.routes()) == 2

    @property
    def shares_its_band(self) -> bool:
        """Whether a ratio or two minimums keep some band for each direction."""
        return self.target_ratio is not None or all(route.direction.min_band_s for route in self.routes())

    def routes(self) -> Iterator["Route"]:
        if self.outbound:
            yield Route(self.id, "outbound", self.signals, self.outbound)
        if self.inbound:
            yield Route(self.id, "inbound", self.signals[::-1], self.inbound)


RouteKey = tuple[str, Heading]


@dataclass(frozen=True)
class Route:
    """A direction of a street together with its signals in driving order: the path of one band."""

    arterial: str
    heading: Heading
    signals: tuple[str, ...]
    direction: Direction

    @property
    def key(self) -> RouteKey:
        return self.arterial, self.heading

    @property
    def queues_s(self) -> tuple[float, ...]:
        return self.direction.queue_clearance_s or (0.0,) * len(self.signals)

    def arrivals_s(self, speeds_kmh: Sequence[float] | None = None) -> list[float]:
        """Travel time from the first stop line to each one."""
        links = zip(self.direction.distances_m, speeds_kmh or self.direction.speeds_kmh, strict=True)
        return [0.0, *accumulate(travel_s(distance_m, speed_kmh) for distance_m, speed_kmh in links)]


def travel_s(distance_m: float, speed_kmh: float) -> float:
    return distance_m / (speed_kmh / 3.6)


def check_streets(arterials: Sequence[Arterial], rings: Mapping[str, Rings]) -> None:
    """Raise ValueError unless every street passes known signals on phases that they have."""
    if twice := repeated(arterial.id for arterial in arterials):
        raise ValueError(f'two arterials have the id "{twice[0]}"')
    for route in (route for arterial in arterials for route in arterial.routes()):
        for signal, movement in zip(route.signals, route.direction.phases, strict=True):
            if signal not in rings:
                raise ValueError(f'arterial "{route.arterial}": signals names "{signal}", which is not a signal')
            if strangers := set(movement) - set(phases_of(rings[signal])):
                raise ValueError(
                    f'arterial "{route.arterial}": {route.heading}.phases names phase {min(strangers)} '
                    f'at signal "{signal}", which has no such phase'
                )


class Problem(Model):
    format: Literal[1]
    name: Name
    cycle_s: Cycle
    cycle_range_s: tuple[WholeSeconds, WholeSeconds] | None = None
    signals: tuple[Signal, ...] = Field(min_length=1, max_length=MAX_SIGNALS)
    arterials: tuple[Arterial, ...] = Field(max_length=MAX_ARTERIALS)
    approaches: tuple[Approach, ...] = Field((), max_length=MAX_APPROACHES)
    editor_schema: str | None = Field(None, alias="$schema", exclude=True)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if twice := repeated(signal.id for signal in self.signals):
            raise ValueError(f'two signals have the id "{twice[0]}"')
        for signal in self.signals:
            try:
                signal.check_cycle(self.cycle_s)
            except ValueError as error:
                raise ValueError(f'signal "{signal.id}": {error}') from None
        check_streets(self.arterials, {signal.id: signal.rings for signal in self.signals})
        check_approaches(self.approaches, {signal.id: signal.rings for signal in self.signals})
        if self.cycle_range_s and not 10 <= self.cycle_range_s[0] <= self.cycle_range_s[1]:
            raise ValueError("cycle_range_s must be [shortest, longest], and at least 10 s")
        return self

    @property
    def has_volumes(self) -> bool:
        return any(approach.volume_vph for approach in self.approaches)

    @property
    def neighbours(self) -> set[str]:
        """The locked signals on none of the streets. They are here only so that their delay is counted."""
        on_streets = {key for arterial in self.arterials for key in arterial.signals}
        return {signal.id for signal in self.signals if signal.locked and signal.id not in on_streets}

    def cycle_of(self, signal: Signal) -> float:
        return signal.cycle_s or self.cycle_s

    def routes(self) -> list[Route]:
        return [route for arterial in self.arterials for route in arterial.routes()]
