"""The figures at the top of the report, for all its groups together."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from greenband.report.retiming import Retiming
from greenband.report.sheet import SheetRow, sheet_rows
from greenband.report.streets import direction_name, streets_of
from greenband.report.summary.effects import Change, Effects, Movement, Trip, effects_of
from greenband.synchro.network import Approaches
from greenband.timing.problem import RouteKey

_NOTICED_S = 1.0  # the least rise in a movement's delay that is reported


class Traffic(NamedTuple):
    delay_veh_h: Change
    stops_ph: Change
    overload_veh_h: float
    trips: list[Trip]
    movements: int
    worse: list[Movement]  # those that lose most time in all come first

    @property
    def gain_percent(self) -> float:
        changeable_veh_h = self.delay_veh_h.before - self.overload_veh_h
        return -100 * self.delay_veh_h.rise / changeable_veh_h if changeable_veh_h > 0 else 0.0

    @property
    def hardest_hit(self) -> Movement:
        return max(self.worse, key=lambda movement: movement.delay_s.rise)


class BandChange(NamedTuple):
    arterial: str
    direction: str
    width_s: Change


class Work(NamedTuple):
    """Each is a count of signals."""

    signals: int
    changing: int
    offsets: int
    sequences: int
    splits: int
    cycles: int


class Summary(NamedTuple):
    traffic: Traffic | None
    uncounted: list[str]  # the groups that have no forecast,
    bands: list[BandChange]  # and their bands
    work: Work


def summary_of(retimings: Sequence[Retiming], approaches: Mapping[RouteKey, Approaches]) -> Summary:
    effects = [effects_of(retiming, approaches) for retiming in retimings]
    uncounted = [retiming for retiming, each in zip(retimings, effects, strict=True) if each is None]
    return Summary(
        traffic=_traffic([each for each in effects if each]) if any(effects) else None,
        uncounted=[retiming.plan.name for retiming in uncounted],
        bands=[band for retiming in uncounted for band in _bands(retiming, approaches)],
        work=_work([row for retiming in retimings for row in sheet_rows(retiming)]),
    )


def _traffic(effects: Sequence[Effects]) -> Traffic:
    movements = [movement for each in effects for movement in each.movements]
    worse = [movement for movement in movements if movement.delay_s.rise >= _NOTICED_S]
    return Traffic(
        delay_veh_h=_total(each.delay_veh_h for each in effects),
        stops_ph=_total(each.stops_ph for each in effects),
        overload_veh_h=sum(each.overload_veh_h for each in effects),
        trips=[trip for each in effects for trip in each.trips],
        movements=len(movements),
        worse=sorted(worse, key=lambda movement: -movement.added_veh_h),
    )


def _total(changes: Iterable[Change]) -> Change:
    return Change(*map(sum, zip(*changes, strict=True)))


def _bands(retiming: Retiming, approaches: Mapping[RouteKey, Approaches]) -> list[BandChange]:
    bands = retiming.plan.bands()
    return [
        BandChange(
            route.arterial,
            direction_name(way, approaches),
            Change(round(bands[route.key].band_before_s, 1), round(bands[route.key].band_s, 1)),
        )
        for street in streets_of(retiming.problem.arterials)
        for way in street.ways()
        for route in way
    ]


def _work(rows: Sequence[SheetRow]) -> Work:
    return Work(
        signals=len(rows),
        changing=sum(bool(row.changes) for row in rows),
        offsets=sum(row.offset_s != row.offset_was_s for row in rows),
        sequences=sum(row.sequence != row.sequence_was for row in rows),
        splits=sum(row.resplit for row in rows),
        cycles=sum(row.cycle_s != row.cycle_was_s for row in rows),
    )
