"""Detectors and push buttons: which phases are wanted, since when, and how long a green is extended."""

from math import inf

from greenband_simulator.objects import catalogue as o
from greenband_simulator.objects.database import Database
from greenband_simulator.unit.clock import NEVER
from greenband_simulator.unit.legs import Turn

_LONG_AGO = -NEVER


class Calls:
    """Until it is given traffic, every detector calls all the time, as a failed one does."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self.has_traffic = False
        self.occupied: dict[int, int] = {}  # the phase that each detector with a vehicle on it calls
        self.vehicles_since_ms: dict[int, int] = {}  # by phase
        self.pedestrians_since_ms: dict[int, int] = {}
        self._vacated_ms: dict[int, int] = {}
        self._green: set[int] = set()
        self._walks_put_off: set[int] = set()

    def detect(self, detector: int, occupied: bool, now_ms: int) -> None:
        if occupied and detector not in self.occupied:
            phase = self.occupied[detector] = self._database.phase_called_by(detector)
            if phase and phase not in self._green:
                self.vehicles_since_ms.setdefault(phase, now_ms)
        elif not occupied and (phase := self.occupied.pop(detector, 0)) and not self._is_occupied(phase):
            self._vacated_ms[phase] = now_ms
            if not self._database.service(phase).locking:
                self.vehicles_since_ms.pop(phase, None)

    def press(self, phase: int, now_ms: int) -> None:
        if self._database.service(phase).crossing_ms:
            self.pedestrians_since_ms.setdefault(phase, now_ms)

    def wants(self, turn: Turn, clearing_ms: int) -> bool:
        """Whether a call came while the turn could still be had, given a clearance that must be timed first."""
        if turn.held or not self.has_traffic:
            return True
        service = self._database.service(turn.phase)
        if service.recalled or turn.mode in o.RECALL_MODES:
            return True
        last_for_vehicles_ms = turn.force_off_ms - service.min_green_ms - clearing_ms
        last_for_pedestrians_ms = max(turn.start_ms, turn.force_off_ms - service.crossing_ms) - clearing_ms
        return (
            self.vehicles_since_ms.get(turn.phase, inf) <= last_for_vehicles_ms
            or self.pedestrians_since_ms.get(turn.phase, inf) <= last_for_pedestrians_ms
        )

    def extended_until_ms(self, turn: Turn) -> int:
        if turn.held or not self.has_traffic or self._is_occupied(turn.phase):
            return NEVER
        service = self._database.service(turn.phase)
        if service.max_recall or turn.mode in o.MAXIMUM_MODES:
            return NEVER
        return self._vacated_ms.get(turn.phase, _LONG_AGO) + service.passage_ms

    def serve(self, turn: Turn, now_ms: int) -> bool:
        """The turn starts. Returns whether it has a walk, which is put off, once, if a late start leaves no time."""
        self._green.add(turn.phase)
        self.vehicles_since_ms.pop(turn.phase, None)
        service = self._database.service(turn.phase)
        recalled = service.pedestrian_recall or turn.mode in o.PEDESTRIAN_MODES
        in_time = now_ms <= max(turn.start_ms, turn.force_off_ms - service.crossing_ms)
        called = turn.phase in self.pedestrians_since_ms
        walks = recalled or (called and (in_time or turn.phase in self._walks_put_off))
        if walks:
            self.pedestrians_since_ms.pop(turn.phase, None)
            self._walks_put_off.discard(turn.phase)
        elif called:
            self._walks_put_off.add(turn.phase)
        return walks

    def end(self, phase: int, now_ms: int) -> None:
        """The phase's green ends, and whoever is left on its detectors calls it back.

        A locking phase also remembers a vehicle whose passage time is cut short: it may stop beyond the detector.
        """
        self._green.discard(phase)
        service = self._database.service(phase)
        passing = now_ms < self._vacated_ms.get(phase, _LONG_AGO) + service.passage_ms
        if self._is_occupied(phase) or (passing and service.locking):
            self.vehicles_since_ms[phase] = now_ms

    def forget_greens(self, now_ms: int) -> None:
        for phase in list(self._green):
            self.end(phase, now_ms)

    def _is_occupied(self, phase: int) -> bool:
        return phase in self.occupied.values()
