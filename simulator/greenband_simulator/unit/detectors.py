"""The detector inputs: what each shows of the vehicles on it, how it fails, and the volume and occupancy report."""

from collections import Counter
from typing import Literal, NamedTuple

from greenband_simulator.objects import catalogue as o
from greenband_simulator.objects.database import Database
from greenband_simulator.unit.calls import Calls
from greenband_simulator.unit.watching import Watcher

DetectorFault = Literal["stuck", "silent", "open", "shorted", "excessive_change", "watchdog", "erratic"]
FAULT_CODES: dict[DetectorFault, int] = {
    "stuck": 210,
    "silent": 211,
    "open": 212,
    "shorted": 213,
    "excessive_change": 214,
    "watchdog": 216,
    "erratic": 217,
}
"""As detectorOccupancy shows them."""

_CHATTER = 4  # the counts that an erratic detector gives for each vehicle
_OVERFLOW, _FULLY_OCCUPIED = 255, 200


class Failure(NamedTuple):
    fault: DetectorFault
    reported: bool  # the controller's diagnostics have noticed


class Tally:
    """Of one period, by detector."""

    def __init__(self) -> None:
        self.vehicles: Counter[int] = Counter()
        self.occupied_ms: Counter[int] = Counter()
        self.fault_codes: Counter[int] = Counter()


class Detectors:
    """Periods end when the report is next used, so a controller that nobody reads spends no time on them."""

    def __init__(self, database: Database, calls: Calls, watchers: list[Watcher]) -> None:
        self._database, self._calls, self._watchers = database, calls, watchers
        self.failures: dict[int, Failure] = {}
        self._with_vehicles: set[int] = set()
        self.on_since_ms: dict[int, int] = {}  # the inputs that are on, each since then or since the period began
        self._timing = (0, 0)
        self._began_ms = self._period_ms = 0
        self.ended_ms: int | None = None  # the last period
        self.restart(0)

    def restart(self, now_ms: int) -> None:
        """The report does not outlive a power cut."""
        self.sequence, self.ended_ms, self._last, self._last_period_ms = 0, None, Tally(), 0
        self._begin(now_ms)

    def sample_every(self, period_ms: int, zero_ms: int, now_ms: int, wait_ms: int = 0) -> None:
        """A change of period, or of its zero in the cycle, discards what has been gathered. A period of 0 is none."""
        if (period_ms, zero_ms) != self._timing:
            self.catch_up(now_ms)
            self._timing, self._period_ms = (period_ms, zero_ms), period_ms
            self._begin(now_ms + wait_ms)

    def sense(self, detector: int, occupied: bool, now_ms: int) -> None:
        """A vehicle comes onto a detector, or the last one leaves it."""
        arrives = occupied and detector not in self._with_vehicles
        (self._with_vehicles.add if occupied else self._with_vehicles.discard)(detector)
        self.count(detector, int(arrives), 0, now_ms)
        self._show(detector, now_ms)

    def count(self, detector: int, vehicles: int, occupied_ms: int, now_ms: int) -> int:
        """Vehicles have crossed it. Returns how many the controller sees."""
        self.catch_up(now_ms)
        if failure := self.failures.get(detector):
            vehicles, occupied_ms = (vehicles * _CHATTER, occupied_ms) if failure.fault == "erratic" else (0, 0)
        if now_ms >= self._began_ms:
            self._tally.vehicles[detector] += vehicles
            self._tally.occupied_ms[detector] += occupied_ms
        return vehicles

    def fail(self, detector: int, failure: Failure | None, now_ms: int) -> None:
        self.catch_up(now_ms)
        before = self.failures.pop(detector, None)
        if failure:
            self.failures[detector] = failure
        self._note_faults()
        for watcher in self._watchers:
            if failure and failure.reported:
                watcher.detector_fault(detector, failure.fault)
            elif before and before.reported:
                watcher.detector_fault(detector, None)
        self._show(detector, now_ms)

    def catch_up(self, now_ms: int) -> None:
        ended = (now_ms - self._began_ms) // self._period_ms if self._period_ms else 0
        if ended > 1:
            self._begin(self._began_ms + (ended - 1) * self._period_ms)  # only the last is kept
        if ended > 0:
            self.ended_ms = self._began_ms + self._period_ms
            for detector, since_ms in self.on_since_ms.items():
                self._tally.occupied_ms[detector] += self.ended_ms - since_ms
            self.sequence, self._last, self._last_period_ms = (
                (self.sequence + ended) % 256,
                self._tally,
                self._period_ms,
            )
            self._begin(self.ended_ms)

    def elapsed_s(self, now_ms: int) -> int:
        """Of the period in hand, counted from 1."""
        return (now_ms - self._began_ms) // 1000 + 1 if self._period_ms and now_ms >= self._began_ms else 0

    def volume(self, detector: int) -> int:
        collects = self._database.number(o.DETECTOR_OPTIONS, detector) & o.COUNTS_VOLUME
        return min(self._last.vehicles[detector], _OVERFLOW) if collects else 0

    def occupancy(self, detector: int) -> int:
        collects = self._database.number(o.DETECTOR_OPTIONS, detector) & o.COUNTS_OCCUPANCY
        share = self._last.occupied_ms[detector] / self._last_period_ms if collects and self._last_period_ms else 0
        return self._last.fault_codes[detector] or round(min(share, 1) * _FULLY_OCCUPIED)

    def _begin(self, at_ms: int) -> None:
        self._began_ms, self._tally = at_ms, Tally()
        self.on_since_ms = dict.fromkeys(self.on_since_ms, at_ms)
        self._note_faults()

    def _note_faults(self) -> None:
        codes = self._tally.fault_codes
        for detector, (fault, reported) in self.failures.items():
            codes[detector] = max(codes[detector], FAULT_CODES[fault] if reported else 0)

    def _show(self, detector: int, now_ms: int) -> None:
        """Most faults hold the input on. A controller that knows of a fault calls the phase constantly in any case."""
        failure = self.failures.get(detector)
        sound = failure is None or failure.fault == "erratic"
        on = detector in self._with_vehicles if sound else bool(failure and failure.fault != "silent")
        if on != (detector in self.on_since_ms):
            from_ms = max(now_ms, self._began_ms)
            if on:
                self.on_since_ms[detector] = from_ms
            else:
                self._tally.occupied_ms[detector] += from_ms - self.on_since_ms.pop(detector)
            for watcher in self._watchers:
                watcher.detector(detector, on)
        self._calls.detect(detector, on or bool(failure and failure.reported), now_ms)
