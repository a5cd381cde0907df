"""Calibrating one period: what was seen, and a network, give a truer network and how sure each of its values is."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from greenband.calibration.greens import SignalGreens
from greenband.calibration.lanes import LaneGroup, SignalLanes
from greenband.calibration.network import Basis, Network, TurnKey, Value, intersection_of
from greenband.calibration.records import Sample, SignalRecord
from greenband.calibration.sheets import pedestrian_calls_in_sheet, sheet_evidence
from greenband.calibration.speeds import Links, estimate_speeds
from greenband.calibration.volumes import MAX_TURNS, Evidence, Kind, estimate_volumes, flows_that_do_not_add_up
from greenband.counts.intersections import Intersection
from greenband.counts.typical import SignalHour, TypicalHour, When, busiest_hour
from greenband.files.errors import InputError
from greenband.timing.approaches import Approach
from greenband.timing.links import missing_links

_HOLIDAY_UNCERTAINTY = 0.6
_MOST_CALLS_PH = 10_000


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


def calibrate(network: Network, sources: Sources, when: When, drafted: Sequence[Approach] = ()) -> Calibration:
    """`drafted` are approaches that the network lacks. `drafting.py` makes them."""
    before, guessed = _with_drafts(network, drafted)
    if len(before.turns()) > MAX_TURNS:
        raise InputError("calibrate", f"can work on at most {MAX_TURNS} turns at once, not {len(before.turns())}")
    records = {
        key: each for key, each in sources.records.items() if key in before.signals and each.counts.starts_s.size
    }
    places = {*before.signals, *map(intersection_of, before.approaches)}
    sheet_hour = busiest_hour({key: sheet.counts for key, sheet in sources.sheets.items() if key in places}, when)
    log_hour = _busiest_logged_hour(records, when)
    sample = Sample(records, log_hour.signals)
    greens = {key: SignalGreens(before, key, sample) for key in sample.records}
    lanes = {
        key: SignalLanes(before, key, records[key], hour, sample, guessed) for key, hour in log_hour.signals.items()
    }
    lane_groups = {key: each.groups for key, each in lanes.items()}

    evidence: list[Evidence] = []
    warnings = [warning for each in lanes.values() for warning in each.warnings]
    for key, hour in sheet_hour.signals.items():
        counted, faults = sheet_evidence(before, key, hour, guessed)
        evidence += _discounted(hour, counted)
        warnings += faults
    for key, of_signal in lanes.items():
        evidence += _discounted(log_hour.signals[key], of_signal.evidence())
    detected = {turn for each in evidence for turn in each.shares}
    for key, own_greens in greens.items():
        evidence += _discounted(log_hour.signals[key], list(own_greens.evidence(detected, guessed)))
    volumes_vph = estimate_volumes(before, evidence, guessed)
    after = before.with_volumes({key: value.new for key, value in volumes_vph.items()})
    warnings += flows_that_do_not_add_up(after, volumes_vph)

    speeds_kmh, faults = estimate_speeds(after, Links(after, sample, lane_groups))
    after = after.with_speeds({key: value.new for key, value in speeds_kmh.items() if value.basis != Basis.KEPT})
    warnings += faults

    calls_ph: dict[tuple[str, int], Value] = {}
    for key, hour in sheet_hour.signals.items():
        calls_ph |= _calls(before, key, pedestrian_calls_in_sheet(after, key, sources.sheets[key], hour), "count sheet")
    for key, own_greens in greens.items():
        calls_ph |= _calls(before, key, own_greens.pedestrian_calls_ph(), "event log")
    after = after.with_pedestrian_calls({key: value.new for key, value in calls_ph.items()})

    hours: dict[str, SignalHour[Any]] = {**sheet_hour.signals, **log_hour.signals}
    remarks = (*sheet_hour.remarks, *log_hour.remarks)
    return Calibration(before, after, volumes_vph, speeds_kmh, calls_ph, hours, warnings, remarks, sample, lane_groups)


def _with_drafts(network: Network, drafted: Sequence[Approach]) -> tuple[Network, set[str]]:
    """And the ids of the approaches that have no real volumes. Those drafted on an earlier day have none at all."""
    own = {approach.id for approach in network.approaches}
    added = [each for each in drafted if each.id not in own and each.signal in network.signals]
    ids = {None, *own, *(each.id for each in added)}
    dead_ends = {(each.id, turn.id): None for each in added for turn in each.turns if turn.to not in ids}
    network = replace(network, approaches=(*network.approaches, *added)).with_links(dead_ends)
    network = network.with_links(missing_links(network.arterials, network.approaches, [each.id for each in added]))
    counted_signals = {approach.signal for approach in network.approaches if approach.id in own and approach.volume_vph}
    guessed = {approach.id for approach in network.approaches if approach.signal not in counted_signals}
    return network.with_guessed_volumes(guessed), guessed


def _busiest_logged_hour(records: Mapping[str, SignalRecord], when: When) -> TypicalHour[int]:
    """A signal that counted nothing takes the others' hour, since its greens still say something."""
    found = busiest_hour({key: record.counts for key, record in records.items()}, when)
    if not found.signals:
        return found
    without_counts = replace(next(iter(found.signals.values())), volumes={})
    return replace(found, signals={key: found.signals.get(key, without_counts) for key in records})


def _discounted(hour: SignalHour[Any], evidence: Sequence[Evidence]) -> Sequence[Evidence]:
    """A holiday says little of a typical day."""
    if not hour.only_holidays:
        return evidence
    return [
        replace(each, uncertainty=_HOLIDAY_UNCERTAINTY, kind=Kind.ESTIMATE) for each in evidence if not each.is_limit
    ]


def _calls(network: Network, key: str, seen_ph: Mapping[int, float], source: str) -> dict[tuple[str, int], Value]:
    """For the signal's crossings, but not those that had no calls and still have none."""
    old_ph = network.signals[key].pedestrian_calls_ph if key in network.signals else {}
    return {
        (key, phase): Value(old_ph[phase], min(round(calls_ph, 1), _MOST_CALLS_PH), Basis.COUNTED, source)
        for phase, calls_ph in seen_ph.items()
        if phase in old_ph and (calls_ph or old_ph[phase])
    }
