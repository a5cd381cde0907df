"""What the report opens with: what plans gain, whom they cost, and what must be changed."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

from greenband.report.retiming import Retiming
from greenband.report.sheet import SheetRow, sheet_rows
from greenband.report.streets import joined, movement_name
from greenband.timing.approaches import Approach
from greenband.timing.links import route_approaches, runs_on
from greenband.timing.problem import Route

if TYPE_CHECKING:
    from greenband.traffic.movements import Loss

_NOTICED_S = 1.0  # the least rise in a movement's delay that is reported
_NEAR_CAPACITY = 0.9


class BeforeAfter(NamedTuple):
    before: float
    after: float

    @property
    def rise(self) -> float:
        return self.after - self.before


class Trip(NamedTuple):
    """From leaving a street's first stop line to leaving its last."""

    street: str
    direction: str
    distance_m: float
    time_s: BeforeAfter  # in whole seconds
    uncounted: list[str]  # signals whose wait is left out


class Movement(NamedTuple):
    signal: str  # by name and id
    name: str
    before: "Loss"
    after: "Loss"

    @property
    def delay_s(self) -> BeforeAfter:
        return BeforeAfter(self.before.delay_s, self.after.delay_s)

    @property
    def added_veh_h(self) -> float:
        return self.after.delay_veh_h - self.before.delay_veh_h

    @property
    def is_tight(self) -> bool:
        """Near capacity, or with a queue that can outgrow its storage, under either timing."""
        return any(
            loss.volume_over_capacity >= _NEAR_CAPACITY or (loss.storage_m and loss.queue_m > loss.storage_m)
            for loss in (self.before, self.after)
        )


class Traffic(NamedTuple):
    """What a plan does to the traffic of one group, or of several."""

    delay_veh_h: BeforeAfter
    stops_ph: BeforeAfter
    overload_veh_h: float  # that both timings have
    trips: list[Trip]
    movements: list[Movement]

    @property
    def gain_percent(self) -> float:
        changeable_veh_h = self.delay_veh_h.before - self.overload_veh_h
        return -100 * self.delay_veh_h.rise / changeable_veh_h if changeable_veh_h > 0 else 0.0

    @property
    def worse(self) -> list[Movement]:
        """Those that lose most time in all come first."""
        noticed = (movement for movement in self.movements if movement.delay_s.rise >= _NOTICED_S)
        return sorted(noticed, key=lambda movement: -movement.added_veh_h)

    @property
    def slower(self) -> list[Trip]:
        return sorted((trip for trip in self.trips if trip.time_s.rise > 0), key=lambda trip: -trip.time_s.rise)

    @property
    def beyond_model(self) -> list[Movement]:
        beyond = (movement for movement in self.movements if movement.after.beyond_model)
        return sorted(beyond, key=lambda movement: -movement.after.delay_veh_h)


class BandChange(NamedTuple):
    name: str
    width_s: BeforeAfter


class Work(NamedTuple):
    """What must be changed. The numbers are counts of signals."""

    signals: int
    changing: int
    offsets: int
    sequences: int
    splits: int
    neighbours: int  # that are held as they are, and counted
    new_cycles: list[tuple[str, BeforeAfter]]  # by group
    transition_s: tuple[float, float]  # by the shorter way, and by only lengthening cycles


class Summary(NamedTuple):
    traffic: Traffic | None
    by_group: list[Traffic | None]
    uncounted: list[str]  # the groups that have no forecast,
    bands: list[BandChange]  # and their bands
    work: Work


def summary_of(retimings: Sequence[Retiming]) -> Summary:
    by_group = list(map(traffic_of, retimings))
    uncounted = [retiming for retiming, each in zip(retimings, by_group, strict=True) if each is None]
    return Summary(
        traffic=_together([each for each in by_group if each]) if any(by_group) else None,
        by_group=by_group,
        uncounted=[retiming.plan.name for retiming in uncounted],
        bands=[band for retiming in uncounted for band in _bands(retiming)],
        work=_work(retimings),
    )


def traffic_of(retiming: Retiming) -> Traffic | None:
    """None for a plan with no forecast."""
    problem, was, now = retiming.problem, retiming.plan.traffic_before, retiming.plan.traffic
    if not (was and now and problem.has_volumes):
        return None
    from greenband.traffic.movements import losses  # only where there are volumes is numpy loaded

    before, after = (losses(view.problem, view.timing) for view in (retiming.before, retiming.after))
    movements = {
        key: Movement(retiming.names.signal(approach.signal), movement_name(approach, turn.id), before[key], after[key])
        for approach in problem.approaches
        for turn in approach.turns
        if (key := (approach.id, turn.id)) in before
    }
    return Traffic(
        delay_veh_h=BeforeAfter(was.delay_veh_h, now.delay_veh_h),
        stops_ph=BeforeAfter(*(sum(loss.stops_ph for loss in each.values()) for each in (before, after))),
        overload_veh_h=min(was.overload_veh_h, now.overload_veh_h),
        trips=list(_trips(retiming, movements)),
        movements=list(movements.values()),
    )


def _trips(retiming: Retiming, movements: Mapping[tuple[str, str], Movement]) -> Iterator[Trip]:
    """Each is the time at the street's speed, and the delay at every signal after the first."""
    problem, names = retiming.problem, retiming.names
    arriving = route_approaches(problem.arterials, problem.approaches)
    for street in names.streets:
        for way in street.ways():
            route = joined(way, {})
            approaches = [approach for section in way for approach in arriving[section.key][1:]]
            throughs = [movements.get(key) if key else None for key in _throughs(route, approaches)]
            if waits_s := [movement.delay_s for movement in throughs if movement]:
                yield Trip(
                    street=names.street(street),
                    direction=names.direction(route.key).lower(),
                    distance_m=sum(route.direction.distances_m),
                    time_s=BeforeAfter(*(round(route.arrivals_s()[-1] + total_s) for total_s in _total(waits_s))),
                    uncounted=[key for key, movement in zip(route.signals[1:], throughs, strict=True) if not movement],
                )


def _throughs(route: Route, approaches: Sequence[Approach | None]) -> Iterator[tuple[str, str] | None]:
    """At each stop line after the first, the approach and the turn that carry the route on."""
    onward_ids = [*(each and each.id for each in approaches[1:]), None]
    for approach, onward, phases in zip(approaches, onward_ids, route.direction.phases[1:], strict=True):
        served = [turn for turn in approach.turns if runs_on(turn, phases)] if approach else []
        leading_on = [turn for turn in served if onward and turn.to == onward]
        turn = max(leading_on or served, key=lambda each: (each.id == "T", each.volume_vph), default=None)
        yield (approach.id, turn.id) if approach and turn else None


def _together(groups: Sequence[Traffic]) -> Traffic:
    return Traffic(
        delay_veh_h=_total(each.delay_veh_h for each in groups),
        stops_ph=_total(each.stops_ph for each in groups),
        overload_veh_h=sum(each.overload_veh_h for each in groups),
        trips=[trip for each in groups for trip in each.trips],
        movements=[movement for each in groups for movement in each.movements],
    )


def _total(pairs: Iterable[BeforeAfter]) -> BeforeAfter:
    return BeforeAfter(*map(sum, zip(*pairs, strict=True)))


def _bands(retiming: Retiming) -> list[BandChange]:
    return [
        BandChange(retiming.names.route(key), BeforeAfter(round(band.band_before_s, 1), round(band.band_s, 1)))
        for key, band in retiming.plan.bands().items()
    ]


def _work(retimings: Sequence[Retiming]) -> Work:
    rows: list[SheetRow] = [row for retiming in retimings for row in sheet_rows(retiming)]
    cycles_s = [(each.plan.name, BeforeAfter(each.problem.cycle_s, each.plan.cycle_s)) for each in retimings]
    shortway_s, add_only_s = (
        max((_transition_s(each, adds) for each in retimings), default=0) for adds in (False, True)
    )
    return Work(
        signals=len(rows),
        changing=sum(bool(row.changes) for row in rows),
        offsets=sum(row.offset_s != row.offset_was_s for row in rows),
        sequences=sum(row.sequence != row.sequence_was for row in rows),
        splits=sum(row.resplit for row in rows),
        neighbours=sum(len(each.problem.neighbours) for each in retimings),
        new_cycles=[(name, cycle_s) for name, cycle_s in cycles_s if cycle_s.rise],
        transition_s=(shortway_s, add_only_s),
    )


def _transition_s(retiming: Retiming, adds_only: bool) -> float:
    from greenband.traffic.transitions import transition_s

    return transition_s(retiming.problem, retiming.after.problem, retiming.after.timing, adds_only)
