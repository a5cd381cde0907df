"""Learning one period's traffic: calibrating it on its recent like days together, and then on each of them alone."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from typing import Any, NamedTuple

import numpy as np

from greenband.calibration.calibrate import Calibration, Sources, calibrate
from greenband.calibration.drafting import draft_approaches
from greenband.calibration.network import Basis, Network, Value
from greenband.calibration.periods import network_of, when_in_force
from greenband.calibration.records import SignalRecord
from greenband.control.status.learning import Source
from greenband.counts.typical import Counts, When, busiest_hour
from greenband.events.detectors import DetectorTable
from greenband.learning.health import Failure
from greenband.learning.learnt import LearntPeriod, LearntValue, Place, period_traffic
from greenband.learning.logs import logged_record
from greenband.learning.store import DAY_S, QUARTER_HOUR_S, Store, day_number, wall_time
from greenband.site.learning import FEWEST_DAYS, Learning
from greenband.site.model import Site
from greenband.site.periods import Period
from greenband.timing.approaches import Approach, served
from greenband.timing.clipping import clipped
from greenband.traffic.faults import traffic_faults

_LESS_SURE = 2.0  # times the uncertainty, beyond which a value does not replace another
_LEAST_UNCERTAINTY = 0.04  # any value that is as sure as this is sure enough
_CARRIED_DAYS = 60
_DRIFT_DAYS = 2
_DRIFT_VOLUME, _DRIFT_VPH, _DRIFT_TIME = 0.25, 100, 0.15
_SATURDAY = 5


@dataclass(frozen=True)
class Observations:
    """All that the night has to go on."""

    table: DetectorTable
    counts: Store
    logs: Store
    failures: Mapping[str, Sequence[Failure]]  # by signal
    counted_starts_s: Collection[int]  # of the quarters of an hour in which any signal was counted

    def record(self, signal: str, days: Sequence[date]) -> SignalRecord:
        """With counts alone. A log's are preferred to those over NTCIP, and a failed detector's are blanked."""
        detectors, _ = self.table.in_use(signal, days[0], days[-1])
        quarters: dict[int, dict[int, Any]] = {}
        for day in days:
            from_s = day_number(day) * DAY_S
            quarters |= counted_quarters(self.counts, self.logs, signal, from_s, from_s + DAY_S)
        starts_s = np.array(sorted(quarters), np.int64)

        def column(channel: int) -> Any:
            figures = (quarters[start_s].get(channel) for start_s in starts_s.tolist())
            return np.array([np.nan if isinstance(each, str | None) else each for each in figures], float)

        vehicles, faults = {each.channel: column(each.channel) for each in detectors}, {}
        for failure in (each for each in self.failures.get(signal, ()) if each.channel in vehicles):
            if (during := (starts_s >= failure.start_s) & (starts_s < failure.end_s)).any():
                vehicles[failure.channel][during], faults[failure.channel] = np.nan, failure.fault
        return SignalRecord(detectors, Counts(starts_s, QUARTER_HOUR_S, vehicles), faults)


def counted_quarters(counts: Store, logs: Store, signal: str, from_s: int, to_s: int) -> dict[int, dict[int, Any]]:
    quarters = counts.quarters("counts", signal, from_s, to_s)
    for start_s, logged in logs.quarters("counts", signal, from_s, to_s).items():
        polled = quarters.get(start_s, {})
        quarters[start_s] = polled | logged | {key: each for key, each in polled.items() if isinstance(each, str)}
    return quarters


class _Day(NamedTuple):
    day: date
    values: Mapping[Place, Value]


def like_days(when: When, starts_s: Collection[int], today: date, most: int) -> list[date]:
    """The latest whole days on which the period was counted. As in calibrating, weekdays are preferred to weekends."""
    counted = (wall_time(start_s + QUARTER_HOUR_S // 2) for start_s in starts_s)
    days = {at.date() for at in counted if at.date() < today and when.includes(at)}
    days = {day for day in days if not when.holiday_on(day)}
    return sorted({day for day in days if day.weekday() < _SATURDAY} or days)[-most:]


def learn_period(
    site: Site, learning: Learning, period: Period | None, seen: Observations, earlier: LearntPeriod, today: date
) -> LearntPeriod:
    """`earlier` holds the values of the last night. They stand if there is too little to learn from."""
    when, network = when_in_force(site, period), network_of(site, period)
    days = like_days(when, seen.counted_starts_s, today, learning.days)
    if len(days) < (FEWEST_DAYS if earlier.values else _DRIFT_DAYS):
        return earlier.model_copy(update={"drifts": {}, "days": earlier.days if earlier.values else tuple(days)})
    records = {key: seen.record(key, days) for key in site.signals}
    drafts = draft_approaches(network, Sources(records=records), learning.outbound, learning.drives_on_left)
    drafted = [each.approach for each in drafts.approaches]

    values = {each.place: each._replace(by_day=()) for each in earlier.values if _is_recent(each, days[-1])}
    warnings, sources, by_group = list(drafts.warnings), set[Source](), {}
    for group in site.groups_in(period):
        own = _with_logs({key: records[key] for key in group.signals}, when, days, seen)
        known = own.keys() | {each.signal for each in network.approaches if each.signal in group.signals}
        if own and 2 * len(known) < len(group.signals):
            warnings.append(f'Group "{group.id}" is not learnt: most of its signals have neither counts nor volumes.')
        elif own:
            typical, single_days = _calibrate_group(_part(network, group.signals), own, when, days, drafted)
            values |= {each.place: each for each in _values(typical, single_days) if _replaces(each, values)}
            warnings += _warnings(typical)
            sources |= {"event logs" if each.logged_s else "counts" for each in own.values()}
            by_group[group.id] = typical.after, single_days

    with_values = {place.signal for place in values}
    kept_drafts = [each for each in drafts.approaches if each.approach.signal in with_values]
    learnt = LearntPeriod(id=earlier.id, days=tuple(days), warnings=tuple(dict.fromkeys(warnings)))
    if len(days) >= FEWEST_DAYS and values:
        learnt = LearntPeriod(
            id=earlier.id,
            days=tuple(days),
            source="counts and event logs" if len(sources) > 1 else next(iter(sources), earlier.source),
            drafted=tuple(each.approach for each in kept_drafts),
            values=tuple(values.values()),
            warnings=learnt.warnings,
            assumptions=tuple(f"{each.approach.id}: {text}" for each in kept_drafts for text in each.assumptions),
        )
    traffic = period_traffic(site, period, learnt)
    model = replace(network, approaches=traffic.approaches(network.approaches))
    model = model.with_speeds({key: each.typical for key, each in traffic.speeds_kmh.items()})
    drifts = {group: "; ".join(_drifts(model, *found)) for group, found in by_group.items()}
    standing = {group: earlier.drifts.get(group, text) for group, text in drifts.items() if text}  # so it is told once
    return learnt.model_copy(update={"drifts": standing})


# Calibrating


def _part(network: Network, signal_ids: Collection[str]) -> Network:
    signals = {key: network.signals[key] for key in signal_ids}
    arterials = tuple(part for arterial in network.arterials for part in clipped(arterial, signals))
    return Network(signals, arterials, served(network.approaches, {key: each.rings for key, each in signals.items()}))


def _with_logs(
    records: Mapping[str, SignalRecord], when: When, days: Sequence[date], seen: Observations
) -> dict[str, SignalRecord]:
    """Those that were counted on days enough, cut down to the busiest hour, with that hour's pulses and greens."""
    found = {}
    hours = busiest_hour({key: each.counts for key, each in records.items() if each.counts.starts_s.size}, when).signals
    for key, hour in hours.items():
        if len(hour.days) < min(FEWEST_DAYS, len(days)):
            continue
        start_s, length_s, record = 60 * hour.start_minute, 60 * hour.length_minutes, records[key]
        in_hour = (record.counts.starts_s - start_s) % DAY_S < length_s
        vehicles = {channel: each[in_hour] for channel, each in record.counts.vehicles.items()}
        counts = Counts(record.counts.starts_s[in_hour], QUARTER_HOUR_S, vehicles)
        starts_s = [day_number(day) * DAY_S + start_s for day in days]
        logged = logged_record(seen.logs, seen.table, key, [(at_s, at_s + length_s) for at_s in starts_s]) or record
        found[key] = replace(logged, counts=counts, faults={**logged.faults, **record.faults})
    return found


def _calibrate_group(
    network: Network, records: Mapping[str, SignalRecord], when: When, days: Sequence[date], drafted: Sequence[Approach]
) -> tuple[Calibration, list[_Day]]:
    def calibrated(wanted: Collection[date]) -> Calibration:
        on_days = replace(when, includes=lambda at: at.date() in wanted and when.includes(at))
        return calibrate(network, Sources(records=records), on_days, drafted)

    return calibrated(days), [_Day(day, _by_place(calibrated([day]))) for day in days]


def _by_place(found: Calibration) -> dict[Place, Value]:
    """Without the values that were kept."""
    signals = {each.id: each.signal for each in found.after.approaches}
    values = {Place("volume", signals[key.approach], *key): each for key, each in found.volumes_vph.items()}
    values |= {Place("speed", signals[key], key): each for key, each in found.speeds_kmh.items()}
    values |= {Place("pedestrian calls", key, phase=n): each for (key, n), each in found.pedestrian_calls_ph.items()}
    return {place: each for place, each in values.items() if each.basis != Basis.KEPT}


def _values(typical: Calibration, days: Sequence[_Day]) -> Iterator[LearntValue]:
    """A day that says much less of a value than the days together do is given the typical one."""
    for place, value in _by_place(typical).items():
        on_days = (each.values.get(place) for each in days)
        by_day = (
            each.new if each and _is_sure_beside(_uncertainty(each), _uncertainty(value)) else value.new
            for each in on_days
        )
        yield LearntValue(place, value.new, tuple(by_day), value.basis, value.reason, _uncertainty(value), days[-1].day)


def _uncertainty(value: Value) -> float | None:
    return None if value.basis == Basis.GUESSED else round(value.uncertainty or 0, 3)


def _is_sure_beside(uncertainty: float | None, other: float | None) -> bool:
    return other is None or (uncertainty is not None and uncertainty <= _LESS_SURE * max(other, _LEAST_UNCERTAINTY))


def _replaces(value: LearntValue, earlier: Mapping[Place, LearntValue]) -> bool:
    """So what a detector showed before it failed is not given up for a guess."""
    return value.place not in earlier or _is_sure_beside(value.uncertainty, earlier[value.place].uncertainty)


def _is_recent(value: LearntValue, latest: date) -> bool:
    return (latest - value.day).days <= _CARRIED_DAYS


def _warnings(found: Calibration) -> list[str]:
    rings = {key: signal.rings for key, signal in found.after.signals.items()}
    faults = traffic_faults(found.after.arterials, found.after.approaches, rings)
    return [*found.warnings, *(fault.text for fault in faults if fault.is_error), *found.remarks]


# Drift


def _drifts(model: Network, group: Network, days: Sequence[_Day]) -> Iterator[str]:
    """A phrase for each direction of a street that was far from the model on each of the last days, in one way."""
    turns, speeds_kmh, latest = model.turns(), model.speeds_kmh(), days[-_DRIFT_DAYS:]
    on_routes, along = group.routes_by_approach(), dict[tuple[str, str], list[Approach]]()
    for approach in (each for each in group.approaches if each.id in on_routes and each.id in speeds_kmh):
        route = on_routes[approach.id][0]
        along.setdefault((route.arterial, route.heading), []).append(approach)

    def volume_excess(approaches: Sequence[Approach], day: _Day) -> float:
        ids = {each.id for each in approaches}
        pairs = [
            (value.new, turns[key].volume_vph)
            for place, value in day.values.items()
            if place.approach in ids and value.basis != Basis.GUESSED and (key := place[2:4]) in turns
        ]
        seen_vph, model_vph = np.sum(pairs, axis=0) if pairs else (0, 0)
        is_many = abs(seen_vph - model_vph) > _DRIFT_VPH * len(ids)
        return float(seen_vph / model_vph - 1) if model_vph and is_many else 0

    def time_excess(approaches: Sequence[Approach], day: _Day) -> float:
        links = [(each, day.values.get(Place("speed", each.signal, each.id))) for each in approaches]
        pairs = [(each.distance_m / value.new, each.distance_m / speeds_kmh[each.id]) for each, value in links if value]
        return float(np.divide(*np.sum(pairs, axis=0)) - 1) if pairs else 0

    for (street, heading), approaches in along.items():
        for what, excess, limit in (
            ("volumes", volume_excess, _DRIFT_VOLUME),
            ("travel times", time_excess, _DRIFT_TIME),
        ):
            shares = [excess(approaches, day) for day in latest]
            if min(shares) > limit or max(shares) < -limit:
                figures = " and ".join(f"{share:+.0%}" for share in shares)
                yield f'{figures} in the {what} of "{street}", {heading}'
