"""What one phase or overlap showed, and when. Exports often lack some of the codes, and logs lose single events."""

import numpy as np

from greenband.events.codes import Code, Flags, Integers
from greenband.events.conditions import Conditions
from greenband.events.spans import touched
from greenband.events.timeline import Timeline

NEVER_MS = 1 << 60


class Lamps:
    """Each array has an entry for each green. A cycle runs from the red before it to the end of its yellow."""

    red_ms: Integers  # -1 if the log starts after that red did
    green_ms: Integers
    yellow_ms: Integers
    end_ms: Integers  # NEVER_MS if the log ends first

    def __init__(self, line: Timeline, conditions: Conditions, number: int, *, overlap: bool = False) -> None:
        self.green_ms, self._yellows_ms, self._reds_ms = (_overlap_changes if overlap else _phase_changes)(line, number)
        self._blind = [*line.gaps, *conditions.flashes]
        reds_ms = self._reds_ms if len(self._reds_ms) else self._yellows_ms
        next_green_ms = np.append(self.green_ms, NEVER_MS)[1:]
        first_yellow = np.searchsorted(self._yellows_ms, self.green_ms)
        yellows = np.searchsorted(self._yellows_ms, next_green_ms) - first_yellow
        yellow_ms = np.append(self._yellows_ms, NEVER_MS)[first_yellow]
        next_red = np.searchsorted(reds_ms, self.green_ms, "right")
        next_red_ms = np.append(reds_ms, NEVER_MS)[next_red]
        self.end_ms = np.minimum(next_red_ms, next_green_ms)
        self.yellow_ms = np.minimum(yellow_ms, self.end_ms)
        self.red_ms = np.append(np.append(-1, reds_ms)[next_red[:1]], self.end_ms[:-1])

        breaks = [*line.breaks, *conditions.flashes]
        green_ended, yellow_ended = (yellows > 0) & (yellow_ms <= self.end_ms), next_red_ms <= next_green_ms
        # A red is in doubt if its start was not logged, or if it holds a second yellow, whose green was not logged.
        sound_red = np.append(True, yellow_ended & (yellows <= 1))[:-1]
        self.whole_green: Flags = green_ended & ~touched(self.green_ms, self.yellow_ms, breaks)
        self.whole_cycle: Flags = green_ended & yellow_ended & sound_red & ~touched(self.red_ms, self.end_ms, breaks)

    @property
    def logged(self) -> bool:
        """Whether the log shows both when its greens start and when they end."""
        return bool(len(self.green_ms) and len(self._yellows_ms))

    def whole_greens_ms(self) -> Integers:
        return np.column_stack([self.green_ms, self.yellow_ms])[self.whole_green]

    def green_at(self, times_ms: Integers) -> Flags:
        """The instant at which a green starts is green, and that at which its yellow starts is not."""
        return _latest(self.green_ms, times_ms) > _latest(np.union1d(self._yellows_ms, self._reds_ms), times_ms)

    def known_at(self, times_ms: Integers) -> Flags:
        """From the start of a gap or a flash, the colour is unknown until it next changes."""
        changes_ms = np.sort(np.concatenate([self.green_ms, self._yellows_ms, self._reds_ms]))
        return ~touched(_latest(changes_ms, times_ms), times_ms, [(start + 1, end - 1) for start, end in self._blind])


def _latest(events_ms: Integers, times_ms: Integers) -> Integers:
    """For each time, the latest event at or before it, or -1."""
    return np.append(-1, events_ms)[np.searchsorted(events_ms, times_ms, "right")]


def _phase_changes(line: Timeline, phase: int) -> tuple[Integers, Integers, Integers]:
    """When green, yellow and red began. "Green ends" stands in wherever "yellow starts" does not follow it."""
    times_ms, codes, _ = line.events.of(Code.GREEN, Code.GREEN_END, Code.YELLOW, parameter=phase)
    doubled = (codes == Code.GREEN_END) & (np.append(codes, 0)[1:] == Code.YELLOW)
    reds_ms = line.events.times_ms(Code.YELLOW_END, Code.RED_CLEARANCE, parameter=phase)
    return times_ms[codes == Code.GREEN], times_ms[(codes != Code.GREEN) & ~doubled], reds_ms


def _overlap_changes(line: Timeline, overlap: int) -> tuple[Integers, Integers, Integers]:
    """Its trailing green is green still, and has no code among these."""
    return (
        line.events.times_ms(Code.OVERLAP_GREEN, parameter=overlap),
        line.events.times_ms(Code.OVERLAP_YELLOW, parameter=overlap),
        line.events.times_ms(Code.OVERLAP_RED_CLEARANCE, Code.OVERLAP_OFF, parameter=overlap),
    )
