"""One signal's log, read and checked. Whatever learns from event logs starts here.

Times are milliseconds on the timeline's steady clock. `timeline.wall_ms` turns them into what the controller showed.
"""

import re
import tempfile
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np

from greenband.events.codes import Code, Integers
from greenband.events.conditions import conditions
from greenband.events.detectors import DetectorTable
from greenband.events.health import Health, HealthCheck
from greenband.events.lamps import Lamps
from greenband.events.reading.logs import Spool, read_logs
from greenband.events.spans import Span, length, merged, moment
from greenband.events.timeline import Timeline, timeline
from greenband.files.words import listed

_READING_SHARE = 0.7  # of the whole time


class SignalLog:
    def __init__(self, signal_id: str, line: Timeline, table: DetectorTable, remarks: Sequence[str] = ()) -> None:
        self.id = signal_id
        self.timeline = line
        self.conditions = conditions(line)
        first, last = (moment(x).date() for x in line.wall_ms(line.events.time_ms[[0, -1]]).tolist())
        self.detectors, table_remarks = table.in_use(signal_id, first, last)
        self.remarks = [*remarks, *line.remarks, *self._flash_remarks(), *table_remarks]
        self._health_check = HealthCheck(line, self.detectors)
        self._health: dict[int, Health] = {}

    def lamps(self, number: int, *, overlap: bool = False) -> Lamps:
        return Lamps(self.timeline, self.conditions, number, overlap=overlap)

    def greens_ms(self, phase: int) -> Integers:
        """A row for each green that was logged whole: its start and its end."""
        return self.lamps(phase).whole_greens_ms()

    def health(self, channel: int) -> Health:
        """What a detector saw while it was sound, and when it was not."""
        if channel not in self._health:
            self._health[channel] = self._health_check.examine(channel)
        return self._health[channel]

    def disturbed(self) -> list[Span]:
        """The gaps, steps of the clock, flashes, preemptions and transitions, joined and in order."""
        states = self.conditions
        return merged([*self.timeline.breaks, *states.flashes, *states.preemptions, *states.transitions])

    def pedestrian_calls_ms(self, phase: int) -> Integers:
        """One time for each walk that was asked for, however often the button was pressed.

        Where no calls are logged, presses stand in for them, since a button's channel is usually its phase's number.
        """
        events = self.timeline.events
        code = Code.PEDESTRIAN_CALL if events.parameters(Code.PEDESTRIAN_CALL) else Code.PEDESTRIAN_DETECTOR_ON
        calls_ms = events.times_ms(code, parameter=phase)
        served_ms = self.walks_ms(phase) if events.parameters(Code.WALK) else self.lamps(phase).green_ms
        return calls_ms[np.unique(np.searchsorted(served_ms, calls_ms), return_index=True)[1]]

    def walks_ms(self, phase: int) -> Integers:
        """When each walk began, whether it was called or is on recall."""
        return self.timeline.events.times_ms(Code.WALK, parameter=phase)

    def spell(self, start_ms: int, end_ms: int) -> str:
        """As in `for 30 min from 2025-05-13 08:15:00`."""
        return f"for {length(end_ms - start_ms)} from {moment(int(self.timeline.wall_ms(np.array(start_ms))))}"

    def _flash_remarks(self) -> Iterator[str]:
        if spells := [self.spell(*span) for span in self.conditions.flashes]:
            yield f"The signal was in flash {listed(spells)}."


def read_signal_logs(
    files: Sequence[Path],
    table: DetectorTable,
    progress: Callable[[float], None] = lambda share: None,
    *,
    signal: str | None = None,
    day_first: bool = False,
) -> Iterator[SignalLog]:
    """Each signal of the files in turn, so that only one need be in memory.

    `signal` names the signal of files that have no column for it. `progress` is told the share that is done.
    """
    with tempfile.TemporaryFile() as scratch:
        spool = Spool(scratch)
        read_logs(files, spool, table.signals, signal, day_first, lambda share: progress(_READING_SHARE * share))
        for done, signal_id in enumerate(sorted(spool.signals, key=_numbers_in_order), 1):
            remarks = spool.remarks(signal_id)
            if len(spool.signals) > 1 and not table.signals:
                remarks.append("The detector table has no signal column, so it was used for every signal.")
            yield SignalLog(signal_id, timeline(spool.files(signal_id)), table, remarks)
            progress(_READING_SHARE + (1 - _READING_SHARE) * done / len(spool.signals))


def _numbers_in_order(name: str) -> str:
    return re.sub(r"\d+", lambda number: number[0].zfill(12), name)
