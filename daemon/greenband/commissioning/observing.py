"""Timing a signal's green ends to a fraction of a second, against its own system zero, while a command waits."""

import asyncio
import math
from collections import defaultdict
from collections.abc import Callable, Collection, Mapping
from itertools import pairwise
from typing import NamedTuple

from greenband.commissioning.visits import Visit
from greenband.control.lamps.clocks import apart_s, clock_s
from greenband.control.lamps.judging import (
    Bracket,
    Round,
    Sample,
    dark_phases,
    marks_of,
    order_seen,
    round_of,
    windows_of,
)
from greenband.timing.fields import OffsetReference
from greenband.timing.problem import Signal
from greenband.timing.references import fit_references, lateness_s
from greenband_drivers.driver import DriverError
from greenband_drivers.points import Item
from greenband_drivers.values import Values

_STEP_S = 0.9  # not a whole second, so that the samples also find the moment at which its clock ticks
_CLOSING_IN = (0.25, 0.5, 0.75)  # of the bracket in which an end is known to lie
_FINE_S, _COARSE_S = 0.6, 3.0  # a bracket that is good enough to stop at, and the widest that is of any use
_LONGEST_CLEARANCE_S, _CLEARANCE_STEP_S = 9, 0.2
_IN_STEP_S = 3
_USUAL_CYCLES = 3
CYCLES_TO_SWITCH = 2  # some makes change pattern only at local zero
_FITS_WITHIN_S = 2.5

Progress = Callable[[float], None]
"""Told how much of the longest that the watch can take has passed, from 0 to 1."""


class ProgressBar:
    """Told how a command's watches are getting on. This one shows nothing."""

    def begin(self, signal_ids: Collection[str], usual_s: float, longest_s: float) -> None:
        pass

    def advance(self, signal_id: str, share: float) -> None:
        pass


def begin_watches(bar: ProgressBar, visits: Collection[Visit], most_cycles: int, with_trial: bool = False) -> None:
    """Say how long they will take. Controllers are watched together, but those on one line take turns."""
    cycles_s: defaultdict[asyncio.Lock, int] = defaultdict(int)
    for visit in visits:
        tables, status = visit.connection.tables, visit.connection.status
        if tables and status and status.running in tables.patterns:
            cycles_s[visit.line] += tables.patterns[status.running].cycle_s
    if round_s := max(cycles_s.values(), default=0):
        usual, most = (
            (2 * _USUAL_CYCLES + 1, 2 * (most_cycles + CYCLES_TO_SWITCH))
            if with_trial
            else (_USUAL_CYCLES, most_cycles)
        )
        bar.begin([visit.connection.signal.id for visit in visits], usual * round_s, most * round_s)


class UnseenError(Exception):
    """The greens could not be timed. The message follows the controller's name."""


class Observation(NamedTuple):
    timing: Signal  # by its tables, in the order that was seen
    late_s: Mapping[int, float]  # by coordinated phase: how much later than that its green ends
    samples: list[Sample]

    @property
    def references(self) -> list[OffsetReference]:
        """Those that fit, the best first. Where its phases disagree, any of them may be the right one."""
        assert self.timing.cycle_s
        cycle_s, windows = self.timing.cycle_s, windows_of(self.timing)

        def never_dark(reference: OffsetReference) -> bool:
            moved = {phase: each.shifted(lateness_s(self.timing, reference)) for phase, each in windows.items()}
            return not dark_phases(self.samples, moved, cycle_s)

        fits = (fit_references(self.timing, late_s, _FITS_WITHIN_S) for late_s in self.late_s.values())
        fitting = list(dict.fromkeys(each for fit in fits for each in fit))
        return [each for each in fitting if never_dark(each)] or fitting

    @property
    def clearances(self) -> list[Bracket]:
        """How long it was from the end of the last coordinated green to another green, each time that was seen well."""
        coordinated, found = set(self.timing.coordinated_phases), []
        ended: Bracket | None = None
        for before, after in pairwise(self.samples):
            if before.greens & coordinated and not after.greens & coordinated:
                ended = Bracket(before.asked_s, after.answered_s)
            if ended and after.greens - before.greens:
                found.append(Bracket(before.asked_s - ended.latest_s, after.answered_s - ended.earliest_s))
                ended = None
        return [each for each in found if each.latest_s <= _LONGEST_CLEARANCE_S and each.width_s <= _STEP_S]


async def observe(visit: Visit, timing: Signal, most_cycles: int, progress: Progress) -> Observation:
    """`timing` is that of the running pattern. Raises UnseenError."""
    async with visit.line:
        try:
            return await _Observer(visit, timing, most_cycles, progress).run()
        except DriverError as error:
            raise UnseenError(f"stopped answering while its lamps were watched: {error}") from None
        finally:
            progress(1)


class _Observer:
    def __init__(self, visit: Visit, timing: Signal, most_cycles: int, progress: Progress) -> None:
        assert timing.cycle_s and visit.connection.status
        self._visit, self._timing, self._cycle_s = visit, timing, timing.cycle_s
        self._most_cycles, self._progress = most_cycles, progress
        self._pattern = visit.connection.status.running
        self._began_s = visit.clock.monotonic_s()
        self._ahead_s = [-math.inf, math.inf]  # the least and the most by which its clock can be ahead of the box's
        self._taken: list[list[Sample]] = []  # in the box's time

    async def run(self) -> Observation:
        steady = await self._is_steady()
        for _ in range(self._most_cycles):
            samples, was_steady = await self._sample_a_cycle(), steady
            if (steady := await self._is_steady()) and was_steady:
                self._taken.append(samples)
                if found := self._conclusion(_FINE_S):
                    return found
        if found := self._conclusion(_COARSE_S):
            return found
        if not self._taken:
            raise UnseenError(f"did not run pattern {self._pattern} in step for a whole cycle while it was watched")
        raise UnseenError(
            f"did not end its coordinated green at one point of the cycle often enough in {self._most_cycles} cycles. "
            "Try again when its side streets are busier"
        )

    async def _is_steady(self) -> bool:
        connection = self._visit.connection
        await connection.read_status()
        status = connection.status
        if not (connection.answers and status and status.running == self._pattern) or status.preempted:
            return False
        zero_s = status.local_zero_s
        return zero_s is None or abs(apart_s(zero_s, self._timing.offset_s, self._cycle_s)) <= _IN_STEP_S

    def _zero_s(self) -> float:
        """Its system zero, in the box's time."""
        zero = self._visit.connection.counters.zero
        if zero is None:
            raise UnseenError("does not say from what moment it counts its cycle")
        return zero.at_s + zero.error_s - (sum(self._ahead_s) / 2 if math.isfinite(self._ahead_s[0]) else 0)

    def _in_cycle(self) -> list[list[Sample]]:
        zero_s = self._zero_s()
        return [[Sample(s.asked_s - zero_s, s.answered_s - zero_s, s.greens) for s in each] for each in self._taken]

    def _rounds(self) -> list[Round]:
        return [round_of(samples, self._timing, self._cycle_s) for samples in self._in_cycle()] if self._taken else []

    def _conclusion(self, widest_s: float) -> Observation | None:
        if not self._taken:
            return None
        rounds = self._rounds()
        if (rings := order_seen(rounds, self._timing.rings)) != self._timing.rings:
            self._timing = self._timing.model_copy(update={"rings": rings})
            rounds = self._rounds()
        timing, marks = self._timing, marks_of(rounds, self._cycle_s)
        least_times = 3 if timing.actuation else 2
        sure = {phase: mark.place for phase, mark in marks.items() if mark.times >= least_times}
        may_miss_one = timing.actuation and widest_s > _FINE_S  # a phase can rest in green for as long as is watched
        wanted = () if may_miss_one else timing.coordinated_phases
        if not sure or set(wanted) - sure.keys() or max(place.width_s for place in sure.values()) > widest_s:
            return None
        samples = [sample for each in self._in_cycle() for sample in each]
        return Observation(timing, {phase: place.middle_s for phase, place in sure.items()}, samples)

    async def _sample_a_cycle(self) -> list[Sample]:
        clock, never, samples = self._visit.clock, asyncio.Event(), []
        for time_s in self._times_s(clock.utc_s()):
            if (wait_s := time_s - clock.utc_s()) < -_CLEARANCE_STEP_S:
                continue  # the line is too slow for every sample
            await clock.wait(never, min(max(wait_s, 0), self._cycle_s))
            samples.append(await self._sample())
            self._progress(min((clock.monotonic_s() - self._began_s) / (self._most_cycles * self._cycle_s), 1))
        if not any(sample.greens for sample in samples):
            raise UnseenError("shows no green in its phaseStatusGroupGreens")
        return samples

    def _times_s(self, now_s: float) -> list[float]:
        times_s = [now_s + step * _STEP_S for step in range(math.ceil(self._cycle_s / _STEP_S) + 1)]
        for phase, (place, _) in marks_of(self._rounds(), self._cycle_s).items():
            earliest_s = self._zero_s() + windows_of(self._timing)[phase].end_s + place.earliest_s
            times_s += [now_s + (earliest_s + share * place.width_s - now_s) % self._cycle_s for share in _CLOSING_IN]
            steps = range(round(_LONGEST_CLEARANCE_S / _CLEARANCE_STEP_S))
            times_s += [now_s + (earliest_s + step * _CLEARANCE_STEP_S - now_s) % self._cycle_s for step in steps]
        return sorted({round(time_s, 2) for time_s in times_s})

    async def _sample(self) -> Sample:
        clock, connection = self._visit.clock, self._visit.connection
        asked_s = clock.utc_s()
        greens = await connection.read_greens()
        sample = Sample(asked_s, clock.utc_s(), greens or frozenset())
        if greens is None:
            raise UnseenError("does not give its phaseStatusGroupGreens")
        if self._ahead_s[1] - self._ahead_s[0] > max(_STEP_S / 4, 2 * (sample.answered_s - asked_s)):
            await self._read_clock()
        return sample

    async def _read_clock(self) -> None:
        """It gives whole seconds, so each reading narrows down how far it is ahead."""
        clock, status = self._visit.clock, self._visit.connection.status
        if not (status and status.clock_s is not None):
            return
        item, to_utc_s = (
            Item.LOCAL_TIME if status.clock_is_local else Item.GLOBAL_TIME,
            (clock_s(status, self._visit.site.zone) or 0) - status.clock_s,
        )
        asked_s = clock.utc_s()
        shown_s = (await Values(self._visit.reader).read([item])).number(item) + to_utc_s
        least_s, most_s = shown_s - clock.utc_s(), shown_s + 1 - asked_s
        narrowed_s = [max(self._ahead_s[0], least_s), min(self._ahead_s[1], most_s)]
        self._ahead_s = narrowed_s if narrowed_s[0] <= narrowed_s[1] else [least_s, most_s]
