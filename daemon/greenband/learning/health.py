"""Which detectors have failed, and whether the detector table agrees with the controllers.

A quarter of an hour already names a fault that a controller reported, or that its log showed. But only other days can
tell a detector that has stopped counting from one in a quiet lane.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby
from typing import NamedTuple

from greenband.events.detectors import Detector, Use
from greenband.files.holidays import HolidayOn
from greenband.files.words import ranges
from greenband.learning.store import DAY_S, QUARTER_HOUR_S, Quarters, Wired, wall_time

SILENT = "silent"  # as judged from its counts, and not by its controller
_MISSED_VEHICLES = 40  # that it saw at those times even on the quietest of the other days
_SEEN_BY_OTHERS, _UNSEEN_S = 2000, 24 * 3600  # vehicles and counted time, for a detector that has never seen one
_SHORTEST_S = 2 * QUARTER_HOUR_S
_THURSDAY, _FRIDAY = 3, 4


class Failure(NamedTuple):
    channel: int
    fault: str
    start_s: int
    end_s: int
    goes_on: bool  # it has counted nothing since


def failures(quarters: Quarters, channel: int, holiday_on: HolidayOn) -> Iterator[Failure]:
    """Each spell in which a detector counted nothing, and was either at fault or should have counted plenty."""
    figures = {at_s: each[channel] for at_s, each in sorted(quarters.items()) if each.get(channel) is not None}
    spells = [(counts, list(starts_s)) for counts, starts_s in groupby(figures, lambda at_s: _is_count(figures[at_s]))]
    if all(counts for counts, _ in spells):
        return
    by_time: defaultdict[tuple[int, int], list[int]] = defaultdict(list)
    for at_s in figures:
        by_time[_time_of_like_day(at_s)].append(at_s)

    def least_vehicles(at_s: int, spell: range) -> float:
        alike = (figures[other_s] for other_s in by_time[_time_of_like_day(at_s)] if other_s not in spell)
        least = min((each for each in alike if not isinstance(each, str)), default=0)
        return 0 if least and holiday_on(wall_time(at_s).date()) else least

    def is_silent(starts_s: Sequence[int]) -> bool:
        if len(spells) == 1:
            others = sum(each for at_s in starts_s for each in quarters[at_s].values() if _is_count(each))
            return others >= _SEEN_BY_OTHERS and len(starts_s) * QUARTER_HOUR_S >= _UNSEEN_S
        return sum(least_vehicles(at_s, range(starts_s[0], starts_s[-1] + 1)) for at_s in starts_s) >= _MISSED_VEHICLES

    for starts_s in (starts_s for counts, starts_s in spells if not counts):
        named = [at_s for at_s in starts_s if figures[at_s] not in (0, SILENT)]
        end_s = starts_s[-1] + QUARTER_HOUR_S
        failed_s = named or starts_s
        is_latest = starts_s is spells[-1][1]
        goes_on = is_latest and len(failed_s) * QUARTER_HOUR_S >= _SHORTEST_S
        if named or is_silent(starts_s):
            yield Failure(channel, figures[named[-1]] if named else SILENT, failed_s[0], end_s, goes_on)


def _is_count(figure: object) -> bool:
    return isinstance(figure, int | float) and figure > 0


def _time_of_like_day(at_s: int) -> tuple[int, int]:
    """Monday to Friday are alike."""
    day, time_s = divmod(at_s, DAY_S)
    weekday = (day + _THURSDAY) % 7  # 1970 began on a Thursday
    return max(weekday, _FRIDAY), time_s


def call_phase(channel: int, detectors: Sequence[Detector], wiring: Mapping[int, Wired]) -> int | None:
    """The phase that a detector calls. Where the controller cannot say, it is that of a presence zone in the table."""
    if channel in wiring:
        return wiring[channel].call_phase or None
    if wiring:
        return None
    zones = (each for each in detectors if each.channel == channel and each.use == Use.STOP_BAR_PRESENCE)
    return next((each.phase for each in zones), None)


def table_faults(signal: str, detectors: Sequence[Detector], wiring: Mapping[int, Wired]) -> Iterator[str]:
    for channel, wired in wiring.items():
        phases = {each.phase for each in detectors if each.channel == channel and each.phase and not each.permissive}
        if phases and wired.call_phase not in (0, *phases):
            yield (
                f'Signal "{signal}", channel {channel}: the detector table has phase {min(phases)}, '
                f"but the controller calls phase {wired.call_phase}. The table was believed."
            )
    listed_channels = {each.channel for each in detectors}
    if unlisted := [channel for channel, wired in wiring.items() if wired.counts and channel not in listed_channels]:
        yield f'Signal "{signal}" counts on channels that the detector table lacks: {ranges(unlisted)}.'
