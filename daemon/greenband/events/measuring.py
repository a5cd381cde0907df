"""What a signal's log shows of each phase: its greens, the arrivals on them, their delay, and its split failures.

In the results, times are seconds since 1970 on the controller's own wall clock, as if that kept UTC, so that the time
of day is the remainder after whole days. Lengths are true lengths, even across a step of that clock.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import IntEnum
from pathlib import Path
from typing import Self

import numpy as np
from numpy.typing import NDArray

from greenband.events.codes import MINUTE_MS, Code, Events, Flags, Integers
from greenband.events.delay import Advance, delays
from greenband.events.detectors import Detector, Use, read_detectors
from greenband.events.health import Health, switchings
from greenband.events.lamps import NEVER_MS, Lamps
from greenband.events.reading.logs import log_files
from greenband.events.signal_log import SignalLog, read_signal_logs
from greenband.events.spans import covered_ms, touched
from greenband.files.words import listed, ranges

_BIN_MS = 15 * MINUTE_MS
_FULL_OCCUPANCY = 0.8
_START_OF_RED_MS = 5000
_UNBROKEN_CALL_MS = 2000  # a zone that comes on twice within this time never went off
_FAULT_WORDS = {"stuck": "was stuck on", "silent": "was silent", "implausible": "gave implausible counts"}
_FEWEST_COMPARED = 100  # vehicles at a stop bar


class Ending(IntEnum):
    UNKNOWN = 0
    GAP_OUT = 4
    MAX_OUT = 5
    FORCE_OFF = 6


class Condition(IntEnum):
    """Of a cycle. Only the first kind is compared."""

    NORMAL = 0
    TRANSITION = 1
    PREEMPTION = 2
    BROKEN = 3  # by flash, a gap in the log, a step of the clock, a missing event or a faulty advance detector


class Split(IntEnum):
    """Whether a green cleared its queue."""

    UNKNOWN = 0
    CLEARED = 1
    FAILED = 2


@dataclass(frozen=True)
class Cycles:
    """One entry for each service of a phase: from the start of the red before its green to the end of its yellow."""

    start_s: NDArray[np.float64]
    red_s: NDArray[np.float32]
    green_s: NDArray[np.float32]
    yellow_s: NDArray[np.float32]
    pattern: NDArray[np.int16]
    ending: NDArray[np.uint8]
    condition: NDArray[np.uint8]
    arrivals: NDArray[np.int32]
    arrivals_on_green: NDArray[np.int32]
    split: NDArray[np.uint8]
    vehicles: NDArray[np.int32]  # that reached the stop bar, and whose delay is known
    delay_s: NDArray[np.float32]  # of all those together

    @property
    def length_s(self) -> NDArray[np.float32]:
        return self.red_s + self.green_s + self.yellow_s

    @property
    def normal(self) -> Flags:
        return np.equal(self.condition, Condition.NORMAL)

    @property
    def mean_delay_s(self) -> float | None:
        """Of a vehicle, in the normal cycles."""
        vehicles = int(self.vehicles[self.normal].sum())
        return float(self.delay_s[self.normal].sum(dtype=float)) / vehicles if vehicles else None

    def only(self, chosen: Flags) -> Self:
        return type(self)(**{name: values[chosen] for name, values in vars(self).items()})


@dataclass(frozen=True)
class Bin:
    """A quarter of an hour in which something arrived, in cycles of any condition."""

    start_s: int
    arrivals: int
    arrivals_on_green: int | None


@dataclass(frozen=True)
class Fault:
    """A time for which a detector was left out."""

    channel: int
    kind: str  # stuck, silent or implausible
    start_s: float
    end_s: float


@dataclass(frozen=True)
class PhaseMeasures:
    cycles: Cycles
    detectors: tuple[int, ...]  # the advance channels that were counted. With none, nothing is known of arrivals
    arrival_cycle: NDArray[np.int32]  # for each arrival inside one of the cycles: which,
    arrival_s: NDArray[np.float32]  # and how long after its start
    arrivals: int  # including any before the first whole cycle or after the last
    arrivals_on_green: int | None  # None if the log does not show the lamps
    arrivals_left_out: int = 0  # in flash, or after a gap while the lamp was unknown
    greens: int = 0  # that were logged from start to end, in a cycle of any condition
    mean_green_s: float | None = None  # of those greens, as are the next two
    endings: NDArray[np.uint8] = field(default_factory=lambda: np.empty(0, np.uint8))
    splits: NDArray[np.uint8] = field(default_factory=lambda: np.empty(0, np.uint8))
    presence_detectors: tuple[int, ...] = ()
    bins: Sequence[Bin] = ()

    def in_cycles(self, chosen: Flags) -> Self:
        """With only these cycles and their arrivals. The totals remain those of the whole log."""
        kept = chosen[self.arrival_cycle]
        renumbered = (np.cumsum(chosen, dtype=np.int32) - 1)[self.arrival_cycle[kept]]
        return replace(self, cycles=self.cycles.only(chosen), arrival_cycle=renumbered, arrival_s=self.arrival_s[kept])


@dataclass(frozen=True)
class SignalMeasures:
    id: str
    phases: Mapping[int, PhaseMeasures]
    transitions: int
    preemptions: int
    remarks: Sequence[str]  # whole sentences about its log and its detectors
    events: int = 0  # without repeats
    start_s: float = 0.0
    end_s: float = 0.0
    faults: Sequence[Fault] = ()
    overlaps: Mapping[int, PhaseMeasures] = field(default_factory=dict)  # those that have detectors
    main_street_phases: Sequence[int] = ()


def measure_logs(
    paths: Sequence[Path],
    detectors: Path,
    progress: Callable[[float], None] = lambda share: None,
    *,
    signal: str | None = None,
    day_first: bool = False,
) -> list[SignalMeasures]:
    """`signal` names the signal of files that have no column for it. `progress` is told the share that is done."""
    table, files = read_detectors(detectors), log_files(paths, [detectors])
    return [measure_signal(log) for log in read_signal_logs(files, table, progress, signal=signal, day_first=day_first)]


def measure_signal(log: SignalLog) -> SignalMeasures:
    line = log.timeline
    used = [each for each in log.detectors if each.use in (Use.ADVANCE, Use.STOP_BAR_PRESENCE)]
    counted_phases = {each.phase for each in used if each.phase and each.use == Use.ADVANCE}
    phases = {
        phase: _measure_phase(log, phase, [each for each in used if each.phase == phase])
        for phase in sorted(line.events.parameters(Code.GREEN) | counted_phases)
    }
    overlaps = {
        overlap: _measure_phase(log, overlap, [each for each in used if each.overlap == overlap], overlap=True)
        for overlap in sorted({each.overlap for each in used if each.overlap})
    }
    channels = {each.channel for each in used if each.phase in phases or each.overlap}
    healths = [log.health(channel) for channel in sorted(channels)]
    start_s, end_s = (line.wall_ms(line.events.time_ms[[0, -1]]) / 1000).tolist()
    return SignalMeasures(
        id=log.id,
        phases=phases,
        transitions=len(log.conditions.transitions),
        preemptions=len(log.conditions.preemptions),
        remarks=[
            *log.remarks,
            *_fault_remarks(log, healths),
            *_table_remarks(log, phases),
            *_lamp_remarks("phase", phases),
            *_lamp_remarks("overlap", overlaps),
        ],
        events=len(line.events.time_ms),
        start_s=start_s,
        end_s=end_s,
        faults=[
            Fault(health.channel, kind, *(line.wall_ms(np.array(span)) / 1000).tolist())
            for health in healths
            for kind, span in health.faults
        ],
        overlaps=overlaps,
        main_street_phases=_main_street_phases(log),
    )


def _measure_phase(
    log: SignalLog, number: int, detectors: Sequence[Detector], *, overlap: bool = False
) -> PhaseMeasures:
    line, lamps = log.timeline, log.lamps(number, overlap=overlap)
    advance = _usable(log, [each for each in detectors if each.use == Use.ADVANCE])
    # A driver who waits to turn across traffic fills a zone however long the green is.
    zones = _usable(log, [each for each in detectors if each.use == Use.STOP_BAR_PRESENCE and not each.permissive])

    seen_ms = np.sort(np.concatenate([np.empty(0, np.int64), *(each.arrivals_ms for each in advance)]))
    arrivals_ms = seen_ms[lamps.known_at(seen_ms)] if lamps.logged else seen_ms
    on_green = lamps.green_at(arrivals_ms)
    endings = np.zeros(len(lamps.green_ms), np.uint8) if overlap else _endings(line.events, number, lamps)
    splits = _splits(log, lamps, zones)
    greens_ms = np.diff(lamps.whole_greens_ms())

    in_log = (lamps.red_ms >= 0) & (lamps.end_ms < NEVER_MS)
    edges_ms = (lamps.red_ms, lamps.green_ms, lamps.yellow_ms, lamps.end_ms)
    start_ms, green_ms, yellow_ms, end_ms = (each[in_log] for each in edges_ms)
    cycle = np.searchsorted(start_ms, arrivals_ms, "right") - 1
    inside = arrivals_ms < np.append(end_ms, 0)[cycle]
    setbacks_m = {each.channel: each.setback_m for each in detectors if each.use == Use.ADVANCE}
    counters = [Advance(each.arrivals_ms, setbacks_m[each.channel]) for each in advance]
    waited = delays(counters, start_ms, green_ms, end_ms)
    cycles = Cycles(
        start_s=line.wall_ms(start_ms) / 1000,
        red_s=((green_ms - start_ms) / 1000).astype(np.float32),
        green_s=((yellow_ms - green_ms) / 1000).astype(np.float32),
        yellow_s=((end_ms - yellow_ms) / 1000).astype(np.float32),
        pattern=log.conditions.pattern_at(green_ms).astype(np.int16),
        ending=endings[in_log],
        condition=_conditions(log, lamps, advance)[in_log],
        arrivals=np.bincount(cycle[inside], minlength=len(start_ms)).astype(np.int32),
        arrivals_on_green=np.bincount(cycle[inside & on_green], minlength=len(start_ms)).astype(np.int32),
        split=splits[in_log],
        vehicles=waited.vehicles,
        delay_s=waited.delay_s,
    )
    bins = _bins(line.wall_ms(arrivals_ms), on_green)
    has_share = lamps.logged or not len(arrivals_ms)
    return PhaseMeasures(
        cycles,
        detectors=tuple(each.channel for each in advance),
        arrival_cycle=cycle[inside].astype(np.int32),
        arrival_s=((arrivals_ms[inside] - start_ms[cycle[inside]]) / 1000).astype(np.float32),
        arrivals=len(arrivals_ms),
        arrivals_on_green=int(on_green.sum()) if has_share else None,
        arrivals_left_out=len(seen_ms) - len(arrivals_ms),
        greens=len(greens_ms),
        mean_green_s=float(greens_ms.mean() / 1000) if len(greens_ms) else None,
        endings=endings[lamps.whole_green],
        splits=splits[lamps.whole_green],
        presence_detectors=tuple(each.channel for each in zones),
        bins=bins if has_share else [replace(each, arrivals_on_green=None) for each in bins],
    )


def _usable(log: SignalLog, detectors: Sequence[Detector]) -> list[Health]:
    healths = (log.health(channel) for channel in sorted({each.channel for each in detectors}))
    return [health for health in healths if health.usable]


def _conditions(log: SignalLog, lamps: Lamps, advance: Sequence[Health]) -> NDArray[np.uint8]:
    states, start_ms, end_ms = log.conditions, lamps.red_ms, lamps.end_ms
    condition = np.full(len(start_ms), Condition.NORMAL, np.uint8)
    pattern_changed = states.pattern_at(start_ms) != states.pattern_at(end_ms)
    condition[pattern_changed | touched(start_ms, end_ms, states.transitions)] = Condition.TRANSITION
    condition[touched(start_ms, end_ms, states.preemptions)] = Condition.PREEMPTION
    faults = [span for each in advance for _, span in each.faults]
    condition[~lamps.whole_cycle | touched(start_ms, end_ms, faults) | (not lamps.logged)] = Condition.BROKEN
    return condition


def _endings(events: Events, phase: int, lamps: Lamps) -> NDArray[np.uint8]:
    """The last reason logged in each green."""
    times_ms, codes, _ = events.of(Code.GAP_OUT, Code.MAX_OUT, Code.FORCE_OFF, parameter=phase)
    last = np.searchsorted(times_ms, lamps.yellow_ms, "right")
    in_green = np.append(-1, times_ms)[last] >= lamps.green_ms
    return np.where(in_green, np.append(0, codes)[last], Ending.UNKNOWN).astype(np.uint8)


def _bins(wall_ms: Integers, on_green: Flags) -> list[Bin]:
    quarters, which, arrivals = np.unique(wall_ms // _BIN_MS, return_inverse=True, return_counts=True)
    columns = (quarters * _BIN_MS // 1000, arrivals, np.bincount(which[on_green], minlength=len(quarters)))
    return [Bin(*row) for row in zip(*(x.tolist() for x in columns), strict=True)]


def _splits(log: SignalLog, lamps: Lamps, zones: Sequence[Health]) -> NDArray[np.uint8]:
    """ATSPM's rule: a split fails if the stop bar is occupied for 80% of the green and of the first 5 s of red.

    The stop bar is occupied while any of the phase's zones is.
    """
    events = log.timeline.events
    if not zones or not events.parameters(Code.DETECTOR_OFF):
        return np.full(len(lamps.green_ms), Split.UNKNOWN, np.uint8)
    occupied_ms = np.concatenate([_occupied_ms(events, zone.channel) for zone in zones])

    def is_full(start_ms: Integers, end_ms: Integers) -> Flags:
        return covered_ms(start_ms, end_ms, occupied_ms) >= _FULL_OCCUPANCY * (end_ms - start_ms)

    until_ms = lamps.end_ms + _START_OF_RED_MS
    failed = is_full(lamps.green_ms, lamps.yellow_ms) & is_full(lamps.end_ms, until_ms)
    next_green_ms = np.append(lamps.green_ms, events.time_ms[-1])[1:]
    had_red = (lamps.yellow_ms < lamps.end_ms) & (until_ms <= next_green_ms)
    doubts = [*log.timeline.breaks, *log.conditions.flashes, *(span for zone in zones for _, span in zone.faults)]
    known = lamps.whole_green & (lamps.green_ms < lamps.yellow_ms) & had_red
    known &= ~touched(lamps.green_ms, until_ms, doubts)
    return np.select([~known, failed], [Split.UNKNOWN, Split.FAILED], Split.CLEARED).astype(np.uint8)


def _occupied_ms(events: Events, channel: int) -> Integers:
    """A row for each time that a zone was occupied: its start and its end. A lost event is put half way."""
    times_ms, on = switchings(events, channel)
    if not len(on):
        return np.empty((0, 2), np.int64)
    times_ms = np.concatenate([events.time_ms[:1], times_ms, events.time_ms[-1:]])
    on = np.concatenate([~on[:1], on, ~on[-1:]])
    from_ms, to_ms, half_way_ms = times_ms[:-1], times_ms[1:], (times_ms[:-1] + times_ms[1:]) // 2
    lost_on = ~on[:-1] & ~on[1:]
    lost_off = on[:-1] & on[1:] & (to_ms - from_ms > _UNBROKEN_CALL_MS)
    rows_ms = np.column_stack([np.where(lost_on, half_way_ms, from_ms), np.where(lost_off, half_way_ms, to_ms)])
    return rows_ms[on[:-1] | lost_on]


def _main_street_phases(log: SignalLog) -> list[int]:
    """The coordinated phases, or else the phase with most green, and any other that shares most of that green."""
    events = log.timeline.events
    greens_ms = {phase: log.greens_ms(phase) for phase in events.parameters(Code.GREEN)}
    coordinated = events.parameters(Code.YIELD_POINT) & greens_ms.keys()
    candidates = (greens_ms[phase] for phase in sorted(coordinated or greens_ms))
    most_ms = max(candidates, key=lambda rows: np.diff(rows).sum(), default=np.empty((0, 2), np.int64))
    shared_ms = {phase: covered_ms(rows[:, 0], rows[:, 1], most_ms).sum() for phase, rows in greens_ms.items()}
    return sorted(coordinated | {phase for phase, ms in shared_ms.items() if ms > np.diff(most_ms).sum() / 2})


def _fault_remarks(log: SignalLog, healths: Sequence[Health]) -> Iterator[str]:
    for health in healths:
        for kind, words in _FAULT_WORDS.items():
            if spells := [log.spell(*span) for each, span in health.faults if each == kind]:
                left_out = "for that time" if health.usable else "altogether"
                yield f"Detector {health.channel} {words} {listed(spells)}, and was left out {left_out}."
    if reported := [health.channel for health in healths if health.reported]:
        yield f"The controller logged faults of these detectors: {ranges(reported)}."


def _table_remarks(log: SignalLog, phases: Mapping[int, PhaseMeasures]) -> Iterator[str]:
    events, detectors = log.timeline.events, log.detectors
    advance = [each for each in detectors if each.use == Use.ADVANCE]
    if not advance:
        yield "The detector table lists no advance detector for this signal, so nothing is known of its arrivals."
        return
    if unlisted := events.parameters(Code.DETECTOR_ON) - {each.channel for each in detectors}:
        yield f"These channels are active but not in the detector table: {ranges(unlisted)}."
    if permissive := {each.channel for each in advance if each.permissive}:
        yield f"These channels have no protected phase, and were measured against the permissive: {ranges(permissive)}."
    if idle := {each.channel for each in advance if not (each.phase or each.overlap)}:
        yield f"These advance channels have no phase in the detector table, and were left out: {ranges(idle)}."
    for phase, measures in phases.items():
        channels = {each.channel for each in detectors if each.phase == phase and each.use == Use.STOP_BAR_COUNT}
        crossed = sum(len(events.times_ms(Code.DETECTOR_ON, parameter=channel)) for channel in channels)
        if measures.detectors and crossed >= max(
            _FEWEST_COMPARED, 3 * (measures.arrivals + measures.arrivals_left_out)
        ):
            yield (
                f"Phase {phase} has {measures.arrivals} arrivals, but {crossed} vehicles at its stop bar. "
                "The arrivals were kept; check that its advance detectors cover every lane."
            )


def _lamp_remarks(noun: str, phases: Mapping[int, PhaseMeasures]) -> Iterator[str]:
    def by_phase(count_of: Callable[[PhaseMeasures], int]) -> str:
        return listed([f"{count} of {noun} {number}" for number, each in phases.items() if (count := count_of(each))])

    if unlit := [number for number, each in phases.items() if not each.greens]:
        yield f"The log holds no whole green of these {noun}s: {ranges(unlit)}."
    if left_out := by_phase(lambda each: each.arrivals_left_out):
        yield f"Arrivals left out, since they came in flash or before the lamp was known after a gap: {left_out}."
    if broken := by_phase(lambda each: int(np.count_nonzero(each.cycles.condition == Condition.BROKEN))):
        yield f"Cycles broken by flash, a gap, a missing event, the clock or a faulty detector: {broken}."
