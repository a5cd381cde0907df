"""What count sheets say of one intersection, and how its tables are put together."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import timedelta
from math import gcd
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from greenband.counts.headings import LEG_OF, PEDESTRIANS, Classes, includes_cars
from greenband.counts.tabs import Tab
from greenband.counts.typical import NO_DATE, Counts, Floats, is_dated
from greenband.files.errors import InputError
from greenband.files.hours import DAY_MINUTES, clock
from greenband.files.streets import Crossing, cross_streets
from greenband.files.words import listed, printable

Movement = tuple[str, str]
"""The direction of travel on arrival and the turn, as Synchro names them: `("NB", "L")`.

The directions are NB, SB, EB, WB, NE, NW, SE and SW. The turns are U, L2, L, T, R and R2.
"""
Integers = NDArray[np.int64]

MAX_DAYS = 800
MAX_CLASSES = 30
_AXES = (("NB", "SB"), ("EB", "WB"), ("NE", "SW"), ("NW", "SE"))


class Series(NamedTuple):
    """One movement's counts in one table, for one class of vehicle."""

    movement: Movement  # its turn may be PEDESTRIANS
    classes: Classes
    interval_minutes: int
    starts: Integers  # minutes since 1970
    counts: Floats
    tab: Tab
    rows: Integers
    column: int


@dataclass(frozen=True, eq=False)
class Table:
    """One intersection's rows under one header."""

    id: str | None
    names: tuple[str, ...]
    streets: Mapping[str, str]
    series: Sequence[Series]
    remarks: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Intersection:
    sources: tuple[Path, ...]
    id: str | None  # the sheet's INTID, or its site code
    names: tuple[str, ...]  # what the titles, the tab and the file call it, the most telling first
    streets: Mapping[str, str]  # by direction of travel, where the sheet says
    counts: Counts[Movement]  # all classes of motor vehicle together, without columns that were never counted
    pedestrians: Counts[str]  # by the leg that they cross, such as "N", on which SB traffic arrives
    remarks: tuple[str, ...]  # whole sentences, which name their file
    tables: tuple[Table, ...] = ()  # kept so that more can be joined to them

    @property
    def label(self) -> str:
        """What messages call it, and what the user types to match it."""
        return self.id or self.names[0]


def crossings(place: Table | Intersection) -> list[Crossing]:
    """Each pair of cross streets that the sheet gives. The names over the approaches are believed before the titles."""
    axes = [[place.streets[direction] for direction in axis if direction in place.streets] for axis in _AXES]
    over_approaches = [[alias for name in names for alias in name.split("/")] for names in axes if names]
    return [crossing for crossing in (over_approaches, *map(cross_streets, place.names)) if len(crossing) > 1]


def join(tables: Sequence[Table]) -> Intersection:
    """Raises InputError if two tables give different counts of the same thing."""
    series = [each for table in tables for each in table.series]
    remarks = [remark for table in tables for remark in table.remarks]
    by_movement: defaultdict[Movement, list[Series]] = defaultdict(list)
    for each in series:
        by_movement[each.movement].append(each)

    slot_minutes = gcd(*(each.interval_minutes for each in series)) or 60
    slots = np.unique(np.concatenate([np.empty(0, np.int64), *(_slots(each, slot_minutes).ravel() for each in series)]))
    if len(np.unique(slots // DAY_MINUTES)) > MAX_DAYS:
        raise InputError(series[-1].tab.path, f"brings one intersection's counts past the limit of {MAX_DAYS} days")
    if len({each.classes for each in series}) > MAX_CLASSES:
        raise InputError(series[-1].tab.path, f"has more than the limit of {MAX_CLASSES} classes of vehicle")
    totals = {movement: _total(own, slots, slot_minutes, remarks) for movement, own in by_movement.items()}
    vehicles = {movement: counts for movement, counts in totals.items() if movement[1] != PEDESTRIANS}
    people = {LEG_OF[direction]: counts for (direction, turn), counts in totals.items() if turn == PEDESTRIANS}
    return Intersection(
        sources=tuple(dict.fromkeys(each.tab.path for each in series)),
        id=next((table.id for table in tables if table.id), None),
        names=tuple(dict.fromkeys(name for table in tables for name in table.names)),
        streets={direction: name for table in reversed(tables) for direction, name in table.streets.items()},
        counts=Counts(slots * 60, slot_minutes * 60, vehicles),
        pedestrians=Counts(slots * 60, slot_minutes * 60, people),
        remarks=tuple(dict.fromkeys(remarks)),
        tables=tuple(tables),
    )


def _slots(series: Series, slot_minutes: int) -> Integers:
    return series.starts[:, None] + np.arange(0, series.interval_minutes, slot_minutes)


def _total(series: Sequence[Series], slots: Integers, slot_minutes: int, remarks: list[str]) -> Floats:
    """One movement's count of all classes. A total that the sheet gives is believed before a sum of classes."""
    by_class = {
        classes: _one_class([each for each in series if each.classes == classes], slots, slot_minutes)
        for classes in dict.fromkeys(each.classes for each in series)
    }
    total = by_class.pop(Classes(), None)
    parts = {classes: counts for classes, counts in by_class.items() if not any(classes < other for other in by_class)}
    if not parts:
        return np.asarray(total)
    first = next(each for each in series if each.classes in parts)
    names = listed(sorted(name for classes in parts for name in classes))
    is_vehicles = first.movement[1] != PEDESTRIANS
    added = np.nansum(list(parts.values()), axis=0)
    # Sheets leave a rare class blank where there was none. But with the main class missing, the count is missing.
    main = [counts for classes, counts in parts.items() if includes_cars(classes) or not is_vehicles]
    added[np.isnan(main).all(axis=0) if main else slice(None)] = np.nan
    if is_vehicles:
        if total is not None:
            words = f"the counts of {names} are taken to be part of the totals, and are not added to them"
        else:
            words = f"the vehicles are the sum of {names}" if main else f"counts of {names} alone are not used"
        if total is not None or len(parts) > 1 or not main:
            remarks.append(printable(f"{first.tab.path.name}: {words}."))
    return added if total is None else np.where(np.isnan(total), added, total)


def _one_class(series: Sequence[Series], slots: Integers, slot_minutes: int) -> Floats:
    """Longer intervals are spread evenly, and stand only where no shorter one was counted."""
    counts = np.full(len(slots), np.nan)
    for interval_minutes in sorted({each.interval_minutes for each in series}, reverse=True):
        for each in _agreeing([each for each in series if each.interval_minutes == interval_minutes], slots):
            known = ~np.isnan(each.counts)
            places = np.searchsorted(slots, _slots(each, slot_minutes)[known])
            counts[places] = each.counts[known, None] * slot_minutes / interval_minutes
    return counts


def _agreeing(series: Sequence[Series], slots: Integers) -> Iterator[Series]:
    """Each series in turn, once it is known not to contradict those before it."""
    so_far = np.full(len(slots), np.nan)
    for each in series:
        places = np.searchsorted(slots, each.starts)
        for index in np.flatnonzero(np.abs(so_far[places] - each.counts) > 0)[:1]:
            start = int(each.starts[index])
            other = next(other for other in series if start in other.starts[~np.isnan(other.counts)])
            where = f"{other.tab.path.name}, {other.tab.place(int(other.rows[other.starts == start][0]))}"
            raise each.tab.fault(
                int(each.rows[index]),
                each.column,
                f"the count at {moment(start)} differs from that in {where}; "
                "if they are of different days, places or classes of vehicle, say so in their titles",
            )
        so_far[places] = np.fmax(so_far[places], each.counts)
        yield each


def moment(minute: int) -> str:
    """As in `07:15 on 2025-03-04`, from minutes since 1970."""
    day = NO_DATE + timedelta(minute // DAY_MINUTES)
    return clock(minute % DAY_MINUTES) + (f" on {day}" if is_dated(day) else "")
