"""Calibrating one period: what was seen, and a network, give a truer network and how sure each of its values is."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import StrEnum
from statistics import fmean
from typing import Any, NamedTuple

import numpy as np

from greenband.calibration.drafting import Drafts, Junction, draft_approaches
from greenband.calibration.greens import SignalGreens
from greenband.calibration.lanes import LaneGroup, SignalLanes
from greenband.calibration.network import COMPASS, Network, TurnKey, direction_of, intersection_of, side_of, turned
from greenband.calibration.records import Sample, SignalRecord
from greenband.calibration.speeds import Links, Measured
from greenband.calibration.volumes import COUNT_DOUBT, MAX_TURNS, Estimate, Evidence, Kind, estimate_volumes
from greenband.counts.intersections import Intersection
from greenband.counts.typical import NO_DATE, SignalHour, When, busiest_hour
from greenband.files.errors import InputError
from greenband.files.words import listed
from greenband.timing.approaches import Approach
from greenband.timing.links import feeding_signals, through_turn

_DAY_S = 86_400
_HOLIDAY_DOUBT = 0.6
_NEVER_EMPTY_VPH = 100  # a turn that had this many, and is counted as none, was closed or not counted
_SURE_SPEED, _USABLE_SPEED = 0.065, 0.15  # doubts, as shares
_OPPOSITE_DOUBT = 0.04
_UNLIKE_SPEEDS = 0.25  # the most by which the two directions of a road are believed to differ
_CLEAR_DEVIATIONS = 2.0
_UNLIKE_FLOWS, _UNLIKE_VPH = 1.35, 150
_WELL_KNOWN = 0.12  # the doubt of a volume that may be compared with its neighbour's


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
    doubt: float | None = None  # a standard deviation, as a share


@dataclass(frozen=True)
class Sources:
    sheets: Mapping[str, Intersection] = field(default_factory=dict)  # by signal, or by node of a controller with two
    records: Mapping[str, SignalRecord] = field(default_factory=dict)  # by signal


@dataclass(frozen=True)
class Calibration:
    before: Network  # with any drafted approaches, and their guessed volumes
    after: Network
    volumes_vph: Mapping[TurnKey, Value]
    speeds_kmh: Mapping[str, Value]  # by the approach at which each link ends
    pedestrian_calls_ph: Mapping[tuple[str, int], Value]  # by signal and phase
    hours: Mapping[str, SignalHour[Any]]  # by signal: which hour was used. Empty if nothing was counted
    warnings: Sequence[str]  # what an engineer should look into
    remarks: Sequence[str]
    sample: Sample
    lane_groups: Mapping[str, Sequence[LaneGroup]]  # by signal


def draft_missing_approaches(
    network: Network, sources: Sources, outbound: Mapping[str, str] | None = None, drives_on_left: bool = False
) -> Drafts:
    """From all the hours that were counted, since a junction's lanes are the same all day."""
    bare = {key for key in network.signals if not network.approaches_at(key)}
    if not bare:
        return Drafts((), ())
    sheets = busiest_hour({key: sheet.counts for key, sheet in sources.sheets.items()}).signals
    logs = busiest_hour({key: each.counts for key, each in sources.records.items() if each.counts.vehicles}).signals

    def junction(key: str) -> Junction:
        sheet_vph: defaultdict[tuple[str, str], float] = defaultdict(float)
        for (direction, turn), vph in _volumes(sheets.get(key)).items():
            sheet_vph[direction, side_of(turn)] += vph
        in_use = {direction for (direction, _), vph in sheet_vph.items() if vph}
        return Junction(
            detectors=sources.records[key].detectors if key in sources.records else (),
            channel_vph=_volumes(logs.get(key)),
            sheet_vph={movement: vph for movement, vph in sheet_vph.items() if movement[0] in in_use},
            streets=sources.sheets[key].streets if key in sources.sheets else {},
        )

    return draft_approaches(network, {key: junction(key) for key in network.signals}, outbound or {}, drives_on_left)


def calibrate(network: Network, sources: Sources, when: When, drafted: Sequence[Approach] = ()) -> Calibration:
    """`drafted` are approaches that the network lacks, whose volumes are guesses."""
    network, guessed = _with_drafts(network, drafted)
    if len(network.turns()) > MAX_TURNS:
        raise InputError("calibrate", f"can work on at most {MAX_TURNS} turns at once, not {len(network.turns())}")
    known = {*network.signals, *map(intersection_of, network.approaches)}
    records = {key: each for key, each in sources.records.items() if key in known and len(each.counts.starts_s)}
    from_sheets = busiest_hour({key: each.counts for key, each in sources.sheets.items() if key in known}, when)
    from_logs = busiest_hour({key: record.counts for key, record in records.items()}, when)
    sample = Sample(records, from_logs.signals)
    warnings: list[str] = []

    evidence: list[Evidence] = []
    for key, hour in from_sheets.signals.items():
        evidence += _discounted(hour, _sheet_evidence(network, key, hour, guessed, warnings))
    lane_groups = {}
    for key, logged_hour in from_logs.signals.items():
        actuations_ph = {channel: volume.vph for channel, volume in logged_hour.volumes.items()}
        lanes = SignalLanes(network, key, records[key], actuations_ph, sample, guessed)
        lane_groups[key] = lanes.groups
        evidence += _discounted(logged_hour, lanes.evidence())
        warnings += lanes.warnings
    detected = {key for each in evidence for key in each.shares}
    greens = {key: SignalGreens(network, key, sample) for key in sample.records}
    for key, of_signal in greens.items():
        evidence += _discounted(from_logs.signals[key], list(of_signal.evidence(detected, guessed)))

    estimates = estimate_volumes(network, evidence, guessed) if network.approaches else {}
    volumes_vph = {
        key: _volume(None if key.approach in guessed else turn.volume_vph, estimates[key])
        for key, turn in network.turns().items()
    }
    after = network.with_volumes({key: value.new for key, value in volumes_vph.items()})
    warnings += _flows_that_do_not_add_up(after, volumes_vph)

    speeds_kmh = _speeds(after, Links(after, sample, lane_groups), warnings)
    after = after.with_speeds({key: value.new for key, value in speeds_kmh.items() if value.basis != Basis.KEPT})

    calls_ph = {
        key: _calls_in_sheet(after, key, sources.sheets[key], from_sheets.signals[key]) for key in from_sheets.signals
    }
    calls_ph |= {key: logged for key, each in greens.items() if (logged := each.pedestrian_calls_ph())}
    pedestrian_calls_ph = _pedestrian_calls(network, calls_ph, logged=greens.keys())
    after = after.with_pedestrian_calls({key: value.new for key, value in pedestrian_calls_ph.items()})

    hours: dict[str, SignalHour[Any]] = {**from_sheets.signals, **from_logs.signals}
    remarks = (*from_sheets.remarks, *from_logs.remarks)
    return Calibration(
        network, after, volumes_vph, speeds_kmh, pedestrian_calls_ph, hours, warnings, remarks, sample, lane_groups
    )


def _with_drafts(network: Network, drafted: Sequence[Approach]) -> tuple[Network, set[str]]:
    """And the ids of the approaches that have no real volumes. Those drafted on an earlier day have none at all."""
    own = {approach.id for approach in network.approaches}
    added = [each for each in drafted if each.id not in own and each.signal in network.signals]
    ids = {None, *own, *(each.id for each in added)}

    def linked(approach: Approach) -> Approach:
        turns = tuple(turn if turn.to in ids else turn.model_copy(update={"to": None}) for turn in approach.turns)
        return approach.model_copy(update={"turns": turns})

    network = replace(network, approaches=(*network.approaches, *map(linked, added)))
    counted_signals = {approach.signal for approach in network.approaches if approach.id in own and approach.volume_vph}
    guessed = {approach.id for approach in network.approaches if approach.signal not in counted_signals}
    return network.with_guessed_volumes(guessed), guessed


def _volumes(hour: SignalHour[Any] | None) -> dict[Any, float]:
    return {key: volume.vph for key, volume in hour.volumes.items() if volume.vph is not None} if hour else {}


def _discounted(hour: SignalHour[Any], evidence: Sequence[Evidence]) -> Sequence[Evidence]:
    """A holiday says little of a typical day."""
    if not hour.only_holidays:
        return evidence
    return [replace(each, doubt=_HOLIDAY_DOUBT, kind=Kind.ESTIMATE) for each in evidence if not each.is_limit]


# Volumes


def _sheet_evidence(
    network: Network, place: str, hour: SignalHour[Any], guessed: Collection[str], warnings: list[str]
) -> list[Evidence]:
    """A turn such as `U` or `L2` that the approach lacks is added to the one on the same side."""
    approaches = network.approaches_by_direction(place)
    counted_vph: defaultdict[TurnKey, float] = defaultdict(float)
    lacking = []
    for (direction, turn_id), vph in _volumes(hour).items():
        turns = approaches[direction].turns if direction in approaches else ()
        alike = sorted((each.id != turn_id, each.id) for each in turns if side_of(each.id) == side_of(turn_id))
        if alike:
            counted_vph[TurnKey(approaches[direction].id, alike[0][1])] += vph
        elif vph >= 1:
            lacking.append(f"{direction}{turn_id} ({vph:.0f} an hour)")
    if lacking:
        warnings.append(
            f'Signal "{place}": the sheet counts {listed(lacking)}, which no approach has. Add each turn, to an '
            f'approach with an id such as "{place} {lacking[0][:2]}", or check the sheet\'s directions.'
        )
    turns_by_key = network.turns()
    emptied = [
        key
        for key, vph in counted_vph.items()
        if not vph and key.approach not in guessed and turns_by_key[key].volume_vph >= _NEVER_EMPTY_VPH
    ]
    if emptied:
        warnings.append(f"The sheet has only zeros for {listed(emptied)}, which used to be busy. They were not used.")
    return [
        Evidence({key: 1.0}, vph, COUNT_DOUBT, Kind.COUNT, "count sheet")
        for key, vph in counted_vph.items()
        if key not in emptied
    ]


def _volume(old_vph: float | None, estimate: Estimate) -> Value:
    if estimate.is_counted:
        return Value(old_vph, round(estimate.vph), Basis.COUNTED, estimate.source, estimate.doubt)
    if estimate.is_sure:
        return Value(old_vph, round(estimate.vph), Basis.INFERRED, estimate.source, estimate.doubt)
    reason = f"{estimate.source}: too unsure" if estimate.is_seen else "nothing counts it"
    if old_vph is None:
        return Value(None, round(estimate.vph), Basis.GUESSED, reason, estimate.doubt)
    return Value(old_vph, old_vph, Basis.KEPT, reason, estimate.doubt)


def _flows_that_do_not_add_up(network: Network, volumes_vph: Mapping[TurnKey, Value]) -> Iterator[str]:
    def well_known_vph(keys: Sequence[TurnKey]) -> float | None:
        values = [volumes_vph[key] for key in keys]
        total_vph = sum(value.new for value in values)
        unsure_vph = sum(value.new for value in values if value.basis in (Basis.KEPT, Basis.GUESSED))
        return total_vph if unsure_vph <= _WELL_KNOWN * total_vph else None

    def arriving_vph(approach: Approach) -> float | None:
        return well_known_vph([TurnKey(approach.id, turn.id) for turn in approach.turns])

    def unlike(one_vph: float, other_vph: float) -> bool:
        fewer, more = sorted((one_vph, other_vph))
        return more > _UNLIKE_FLOWS * fewer and more - fewer > _UNLIKE_VPH

    feeders, upstream = network.feeders(), feeding_signals(network.approaches)
    for approach in (each for each in network.approaches if each.id in feeders):
        sent_vph, received_vph = well_known_vph(feeders[approach.id]), arriving_vph(approach)
        if sent_vph is None or received_vph is None or not unlike(sent_vph, received_vph):
            continue
        direction = direction_of(approach)
        opposite = direction and network.approaches_by_direction(intersection_of(approach)).get(turned(direction, 180))
        opposite_vph = arriving_vph(opposite) if opposite else None
        cause = "Look for a wrong channel, or a busy driveway between them."
        if opposite and opposite_vph and not unlike(sent_vph, opposite_vph):
            cause = f'"{opposite.id}" has {opposite_vph:.0f}, so the two directions may be swapped.'
        yield (
            f'Signal "{upstream[approach.id]}" sends {sent_vph:.0f} vehicles an hour towards "{approach.id}", '
            f"but {received_vph:.0f} arrive. {cause}"
        )


# Speeds


def _speeds(network: Network, links: Links, warnings: list[str]) -> dict[str, Value]:
    old_kmh, upstream = network.speeds_kmh(), feeding_signals(network.approaches)
    ends = {each.id: (upstream[each.id], each.signal) for each in network.approaches if each.id in upstream}
    going_back = {(to, behind): key for key, (behind, to) in ends.items() if behind != to}
    found = {key: links.measure(key) for key in ends}
    values = {}
    for key, (behind, ahead) in ends.items():
        back_key = going_back.get((behind, ahead))
        own, back = found[key], found[back_key] if back_key and old_kmh[back_key] == old_kmh[key] else None
        if isinstance(back, Measured):
            back = Measured(back.speed_kmh, math.hypot(back.doubt, _OPPOSITE_DOUBT), "the other direction")
        measured = [each for each in (own, back) if isinstance(each, Measured)]
        if not measured:
            values[key] = Value(old_kmh[key], old_kmh[key], Basis.KEPT, str(own))
        elif _disagree(measured):
            values[key] = Value(old_kmh[key], old_kmh[key], Basis.KEPT, "its two directions disagree")
            if (share := measured[0].speed_kmh / measured[1].speed_kmh) < 1:
                warnings.append(
                    f'Traffic seems to go from signal "{behind}" to "{ahead}" at {share:.0%} of its speed the other '
                    "way. Check the two controllers' clocks, and look for a queue that fills the link."
                )
        else:
            values[key] = _speed(old_kmh[key], _pooled(measured))
    return values


def _disagree(measured: Sequence[Measured]) -> bool:
    speeds_kmh, doubt = [each.speed_kmh for each in measured], math.hypot(*(each.doubt for each in measured))
    return math.log(max(speeds_kmh) / min(speeds_kmh)) > max(_UNLIKE_SPEEDS, _CLEAR_DEVIATIONS * doubt)


def _pooled(measured: Sequence[Measured]) -> Measured:
    """Their doubts have the same causes, so two are no surer than the better one."""
    speeds_kmh, weights = [each.speed_kmh for each in measured], [each.doubt**-2 for each in measured]
    best = min(measured, key=lambda each: each.doubt)
    return best._replace(speed_kmh=fmean(speeds_kmh, weights))


def _speed(old_kmh: float, measured: Measured) -> Value:
    """A rough speed is used only if the old one is clearly wrong, and then errs towards it."""
    change = math.log(measured.speed_kmh / old_kmh)
    if measured.doubt > _SURE_SPEED:
        if measured.doubt > _USABLE_SPEED or abs(change) < _CLEAR_DEVIATIONS * measured.doubt:
            return Value(old_kmh, old_kmh, Basis.KEPT, f"{measured.source}: too unsure", measured.doubt)
        change -= math.copysign(measured.doubt / 2, change)
    new_kmh = round(min(max(old_kmh * math.exp(change), 5), 200), 1)
    return Value(old_kmh, new_kmh, Basis.INFERRED, measured.source, measured.doubt)


# Pedestrians


def _calls_in_sheet(network: Network, place: str, sheet: Intersection, hour: SignalHour[Any]) -> dict[int, float]:
    """People cross a leg beside the through traffic that has that leg on its right. Each is taken for one call."""
    days, seconds = np.divmod(sheet.pedestrians.starts_s, _DAY_S)
    in_hour = (seconds - 60 * hour.start_minute) % _DAY_S < 60 * hour.length_minutes
    if hour.days:
        in_hour &= np.isin(days, [(day - NO_DATE).days for day in hour.days])
    approaches = network.approaches_by_direction(place)
    calls_ph: defaultdict[int, float] = defaultdict(float)
    for leg, people in sheet.pedestrians.vehicles.items():
        if np.isnan(people[in_hour]).all():
            continue
        people_ph = float(np.nanmean(people[in_hour])) * 3600 / sheet.pedestrians.interval_s
        towards_leg = leg if leg in COMPASS else f"{leg}B"
        beside = approaches.get(turned(towards_leg, -90)) or approaches.get(turned(towards_leg, 90))
        for phase in through_turn(beside).phases[:1] if beside else ():
            calls_ph[phase] += people_ph
    return dict(calls_ph)


def _pedestrian_calls(
    network: Network, calls_ph: Mapping[str, Mapping[int, float]], logged: Collection[str]
) -> dict[tuple[str, int], Value]:
    values = {}
    for key, signal in network.signals.items():
        for phase, old_ph in signal.pedestrian_calls_ph.items():
            new_ph = calls_ph.get(key, {}).get(phase)
            if new_ph is not None and (new_ph or old_ph):
                source = "event log" if key in logged else "count sheet"
                values[key, phase] = Value(old_ph, min(round(new_ph, 1), 10_000), Basis.COUNTED, source)
    return values
