"""Sampling one controller's lamps in the background, in the cycles when it is neither preempted nor in transition."""

import asyncio
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from greenband.control.clock import Clock
from greenband.control.field.connection import Connection
from greenband.control.lamps.clocks import apart_s, clock_error_s, counter_slack_s
from greenband.control.lamps.judging import Sample
from greenband.control.lamps.watch import ObservedGreens, Watch
from greenband.site.model import Site
from greenband.timing.problem import Signal
from greenband_drivers.driver import DriverError
from greenband_drivers.records import Status

_MOST_ALLOWED_S = 5  # of a clock's error: the most that is not held against the lamps
_MOVED_S = 2  # by more than this, a clock or a counter is no longer where it was
_FAR_S = 6
_REST_FOR_EACH_BUSY_S = 2  # so that the lamps take at most a third of a line's time
_MOST_ROUNDS = 8  # in one turn
_REST_CYCLES, _IDLE_CYCLES = 2, 8  # after a turn that bore out a verdict, and after one that settled nothing
_BLIND_S = 3600  # before a controller that shows no lamps is tried again


class _Expected(NamedTuple):
    """All that says where the greens should be. If any of it changes, the watch starts afresh."""

    pattern: int
    timing: Signal
    zero_s: float  # by the box's clock
    allowed_s: float  # the part of that which allows for a small error of its clock
    errors_s: tuple[float, float]  # of its clock, and of its system zero

    def is_like(self, other: "_Expected") -> bool:
        cycle_s = self.timing.cycle_s or math.inf
        moves_s = (
            apart_s(self.zero_s, other.zero_s, cycle_s),
            *(a - b for a, b in zip(self.errors_s, other.errors_s, strict=True)),
        )
        return self[:2] == other[:2] and max(map(abs, moves_s)) < _MOVED_S


class LampSampler:
    """`line` is held for a whole turn, so that only one of the controllers that share a line is watched at a time."""

    def __init__(
        self, connection: Connection, site: Site, clock: Clock, line: asyncio.Lock, alert: Callable[[], None]
    ) -> None:
        self._connection, self._site, self._clock, self._line, self._alert = connection, site, clock, line, alert
        self._expected: _Expected | None = None
        self._watch: Watch | None = None
        self._local_zero_s: int | None = None
        self._still_since_s = math.inf  # since when its local zero has not moved
        self._steady = False
        self._changed = asyncio.Event()  # what is expected, or whether it is steady
        self._due_s = self._free_s = -math.inf
        self.blind = False
        connection.on_status.append(self._see)

    @property
    def observed(self) -> ObservedGreens | None:
        """Of the pattern that is running, with its greens against the box's clock."""
        if not (self._expected and self._watch and (observed := self._watch.observed)):
            return None
        if not (allowed_s := self._expected.allowed_s):
            return observed
        return observed._replace(greens={phase: each.shifted(allowed_s) for phase, each in observed.greens.items()})

    async def run(self) -> None:
        while True:
            self._changed.clear()
            if not self._steady:
                await self._changed.wait()
            elif (wait_s := self._due_s - self._clock.monotonic_s()) > 1e-3:
                await self._clock.wait(self._changed, wait_s)
            else:
                async with self._line:
                    await self._take_turn()

    def _see(self, status: Status) -> None:
        expected, steady, was_steady = self._expected_of(status), False, self._steady
        renewed = not (expected and self._expected and expected.is_like(self._expected))
        if renewed:
            self._expected, self._local_zero_s, self._watch = expected, None, None
        if expected and self._connection.database:
            order_is_known = self._connection.database.tables.patterns[expected.pattern].sequence != 0
            self._watch = self._watch or Watch(
                expected.pattern, expected.timing, order_is_known, self._connection.signal.early_yield_s
            )
            steady = self._is_steady(status, expected.timing)
        self._steady = steady
        if self._watch and not steady:
            self._watch.interrupt()
        if renewed or steady != was_steady:
            self._due_s = self._due_s if self.blind else -math.inf
            self._changed.set()

    def _expected_of(self, status: Status) -> _Expected | None:
        database, zero = self._connection.database, self._connection.counters.zero
        if not (database and zero and (timing := database.timing_or_none(status.running))):
            return None
        error_s = clock_error_s(status, self._site.zone) or 0
        allowed_s = -error_s if abs(error_s) <= min(self._site.control.max_clock_error_s, _MOST_ALLOWED_S) else 0
        return _Expected(status.running, timing, zero.at_s + allowed_s, allowed_s, (error_s, zero.error_s))

    def _is_steady(self, status: Status, timing: Signal) -> bool:
        """Its counters say that it is in step, or that it has stayed for a cycle at some other offset."""
        now_s, last_s, cycle_s = self._clock.monotonic_s(), self._local_zero_s, timing.cycle_s or math.inf
        zero_s = status.local_zero_s
        if status.preempted or status.flashing:
            self._local_zero_s = None
            return False
        if zero_s is None:
            return True
        slack_s = counter_slack_s(status)
        if last_s is None or abs(apart_s(zero_s, last_s, cycle_s)) > slack_s:
            self._local_zero_s, self._still_since_s = zero_s, now_s
        return abs(apart_s(zero_s, timing.offset_s, cycle_s)) <= slack_s or now_s - self._still_since_s >= cycle_s

    async def _take_turn(self) -> None:
        self._changed.clear()
        if not (self._steady and (watch := self._watch) and (expected := self._expected)):
            return
        rest_s = _IDLE_CYCLES * watch.cycle_s
        for _ in range(_MOST_ROUNDS):
            samples = await self._sample(watch, expected.zero_s)
            if samples and not self.blind and watch.is_news(samples):
                await self._connection.read_status()
            if self._changed.is_set():
                return
            if not samples or self.blind:
                rest_s = _BLIND_S if self.blind else watch.cycle_s
                break
            self._take(watch, samples)
            if not watch.scanning and watch.observed:
                rest_s = _REST_CYCLES * watch.cycle_s
                break
        self._due_s = self._clock.monotonic_s() + rest_s

    def _take(self, watch: Watch, samples: Sequence[Sample]) -> None:
        before = watch.observed
        watch.take(samples)
        if not (observed := watch.observed):
            return
        if observed.verdict.misplaced != bool(before and before.verdict.misplaced):
            self._alert()
        zero_error_s = self._expected.errors_s[1] if self._expected else 0
        if watch.confirmed and not observed.verdict.misplaced and abs(zero_error_s) > _FAR_S:
            self._connection.counters.trusted = False  # the lamps bear out its tables, and not its sync counter

    async def _sample(self, watch: Watch, zero_s: float) -> list[Sample]:
        """Nothing if the round could not be finished. A sample that the line has no time for is left out."""
        clock, samples = self._clock, []
        for time_s in watch.times_s(clock.utc_s() - zero_s):
            wait_s = time_s + zero_s - clock.utc_s()
            if clock.monotonic_s() + wait_s < self._free_s - 1:
                continue
            await clock.wait(self._changed, min(max(wait_s, self._free_s - clock.monotonic_s()), 2 * watch.cycle_s))
            if self._changed.is_set() or self._connection.error:
                return []
            asked_s = clock.utc_s()
            try:
                greens = await self._connection.read_greens()
            except DriverError:
                return []
            answered_s = clock.utc_s()
            self._free_s = clock.monotonic_s() + _REST_FOR_EACH_BUSY_S * min(abs(answered_s - asked_s), 1)
            if greens is None:
                self.blind = True
                return []
            samples.append(Sample(asked_s - zero_s, answered_s - zero_s, greens))
        if watch.scanning or any(sample.greens for sample in samples):
            self.blind = not any(sample.greens for sample in samples)  # some devices give zeros for what they lack
        return samples
