"""What the unit and its rings tell an event log, each at the moment when it happens."""

from typing import Protocol

from greenband_simulator.unit.legs import Turn


class Watcher(Protocol):
    def green_starts(self, phase: int) -> None: ...

    def green_ends(self, turn: Turn, latest_end_ms: int) -> None:
        """`latest_end_ms` is when a maximum or a force-off would have ended it, or did."""

    def yellow_ends(self, phase: int, red_ms: int) -> None: ...

    def red_clearance_ends(self, phase: int) -> None: ...

    def barrier_crossed(self) -> None: ...

    def detector(self, channel: int, occupied: bool) -> None: ...

    def detector_fault(self, channel: int, fault: str | None) -> None:
        """The controller has noticed a fault, or with None that it is over."""

    def reviewed(self) -> None:
        """The pattern, a preemption or the clock may have changed."""
