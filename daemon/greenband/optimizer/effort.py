"""A budget of time or of work, which can be shared out among the steps of a method."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass


@dataclass
class _Meter:
    """Reads monotonic seconds; or, with no clock, the work counted so far, which makes a search repeatable."""

    clock: Callable[[], float] | None
    work: float = 0.0

    def read(self) -> float:
        return self.clock() if self.clock else self.work


class Effort:
    def __init__(self, meter: _Meter, end: float) -> None:
        self._meter = meter
        self._start = meter.read()
        self._end = end

    @classmethod
    def until(cls, deadline_s: float, clock: Callable[[], float] = time.monotonic) -> "Effort":
        return cls(_Meter(clock), deadline_s)

    @classmethod
    def of_work(cls, work: float) -> "Effort":
        """One unit of work is about one annealing move."""
        return cls(_Meter(None), work)

    def add(self, work: float) -> None:
        self._meter.work += work

    @property
    def work_done(self) -> float:
        """By this budget and all that share its meter."""
        return self._meter.work

    @property
    def spent(self) -> bool:
        return self._meter.read() >= self._end

    @property
    def progress(self) -> float:
        """From 0 at the start to 1 when spent."""
        now = self._meter.read()
        return (now - self._start) / (self._end - self._start) if now < self._end else 1.0

    @property
    def seconds_left(self) -> float:
        return self._end - self._meter.read() if self._meter.clock else math.inf

    def share(self, fraction: float) -> "Effort":
        """A budget that starts now and holds this fraction of what is left."""
        now = self._meter.read()
        return Effort(self._meter, now + fraction * max(self._end - now, 0.0))

    def lasting(self, least_s: float) -> "Effort":
        """This budget, lengthened if it has fewer seconds left. A budget of work stays as it is."""
        return self if self.seconds_left >= least_s else Effort(self._meter, self._meter.read() + least_s)
