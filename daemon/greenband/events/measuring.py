"""From log files and a detector table to what they show of each signal."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np

from greenband.events.codes import DETECTOR_FAULTS, Code, Events
from greenband.events.detectors import Detector, Use, read_detectors
from greenband.events.health import Health
from greenband.events.phases import measure_phase
from greenband.events.reading.logs import log_files
from greenband.events.records import Condition, Fault, PhaseMeasures, SignalMeasures
from greenband.events.signal_log import SignalLog, read_signal_logs
from greenband.events.spans import length, moment
from greenband.events.timeline import Timeline
from greenband.files.words import listed, ranges

_FAULT_WORDS = {"stuck": "was stuck on", "silent": "was silent", "implausible": "gave implausible counts"}
_FEWEST_COMPARED = 100  # vehicles at a stop bar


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
    return [_measure(log) for log in read_signal_logs(files, table, progress, signal=signal, day_first=day_first)]


def _measure(log: SignalLog) -> SignalMeasures:
    signal_id, line, detectors, states, remarks = log.id, log.timeline, log.detectors, log.conditions, log.remarks
    advance = sorted({(each.phase, each.channel) for each in detectors if each.use == Use.ADVANCE and each.phase})
    phases = {}
    healths: dict[int, Health] = {}
    for phase in sorted(line.events.parameters(Code.GREEN) | {phase for phase, _ in advance}):
        own = [log.health(channel) for served, channel in advance if served == phase]
        phases[phase] = measure_phase(phase, line, states, own)
        healths |= {each.channel: each for each in own}
    faults = [
        Fault(channel, kind, *(line.wall_ms(np.array(span)) / 1000).tolist())
        for channel, health in sorted(healths.items())
        for kind, span in health.faults
    ]
    remarks += (words for _, health in sorted(healths.items()) for words in _fault_remarks(health, line))
    remarks += _table_remarks(line.events, detectors, phases)
    if unlit := [phase for phase, each in phases.items() if not each.greens]:
        remarks.append(f"The log holds no whole green of these phases: {ranges(unlit)}.")
    if broken := [
        f"{count} of phase {phase}"
        for phase, each in phases.items()
        if (count := np.count_nonzero(each.cycles.condition == Condition.BROKEN))
    ]:
        remarks.append(f"Cycles broken by a missing event, a gap, the clock or a faulty detector: {listed(broken)}.")
    start_s, end_s = (line.wall_ms(line.events.time_ms[[0, -1]]) / 1000).tolist()
    counts = len(states.transitions), len(states.preemptions)
    return SignalMeasures(signal_id, phases, *counts, remarks, len(line.events.time_ms), start_s, end_s, faults)


def _fault_remarks(health: Health, line: Timeline) -> Iterator[str]:
    for kind, words in _FAULT_WORDS.items():
        spans = [span for each, span in health.faults if each == kind]
        if spells := [f"for {length(x[1] - x[0])} from {moment(line.wall_ms(np.array(x))[0])}" for x in spans]:
            left_out = "for that time" if health.usable else "altogether"
            yield f"Detector {health.channel} {words} {listed(spells)}, and was left out {left_out}."


def _table_remarks(events: Events, detectors: Sequence[Detector], phases: Mapping[int, PhaseMeasures]) -> Iterator[str]:
    advance = {each.channel for each in detectors if each.use == Use.ADVANCE}
    if not advance:
        yield "The detector table lists no advance detector for this signal, so nothing is known of its arrivals."
        return
    if unlisted := events.parameters(Code.DETECTOR_ON) - {each.channel for each in detectors}:
        yield f"These channels are active but not in the detector table: {ranges(unlisted)}."
    if reported := events.parameters(*DETECTOR_FAULTS) & advance:
        yield f"The controller logged faults of these advance detectors: {ranges(reported)}."
    for phase, measures in phases.items():
        channels = {each.channel for each in detectors if each.phase == phase and each.use == Use.STOP_BAR_COUNT}
        crossed = sum(len(events.times_ms(Code.DETECTOR_ON, parameter=channel)) for channel in channels)
        if measures.detectors and crossed >= max(_FEWEST_COMPARED, 3 * measures.arrivals):
            yield (
                f"Phase {phase} has {measures.arrivals} arrivals, but {crossed} vehicles at its stop bar. "
                "The arrivals were kept; check that its advance detectors cover every lane."
            )
