"""The conflict monitor. Like the one in a cabinet, it is wired from the plans of the junction and sees only lamps."""

from collections import deque
from collections.abc import Callable, Iterator

from greenband_simulator.cabinet import Cabinet

_MOST_KEPT = 100


class ConflictError(AssertionError):
    """Conflicting phases showed together, or a clearance was cut short."""


def phases_in(mask: int) -> Iterator[int]:
    """The phases of a mask that has phase 1 in bit 0."""
    while mask:
        lowest = mask & -mask
        yield lowest.bit_length()
        mask ^= lowest


class ConflictMonitor:
    def __init__(self, cabinet: Cabinet, clearance_ms: Callable[[int], tuple[int, int]]) -> None:
        """`clearance_ms` gives the yellow and all-red that a phase is programmed with."""
        self._id, self._clearance_ms = cabinet.id, clearance_ms
        self._permitted = {
            phase: sum(1 << other - 1 for other in (phase, *cabinet.compatible(phase))) for phase in cabinet.phases
        }
        self._greens = self._yellows = 0
        self._owed_ms: dict[int, tuple[int, int]] = {}  # for each yellow: when it may end, and the all-red to follow
        self._clear_at_ms: dict[int, int] = {}
        self.faults: deque[str] = deque(maxlen=_MOST_KEPT)

    def see(self, at_ms: int, greens: int, yellows: int) -> None:
        """Take one change of the lamps, as masks with phase 1 in bit 0."""
        ended = self._greens & ~greens
        if ended:
            for phase in phases_in(ended):
                yellow_ms, red_ms = self._clearance_ms(phase)
                self._owed_ms[phase] = (at_ms + yellow_ms, red_ms)
        if gone_red := (ended | self._yellows) & ~yellows:
            for phase in phases_in(gone_red):
                yellow_end_ms, red_ms = self._owed_ms.pop(phase, (at_ms, 0))
                if at_ms < yellow_end_ms:
                    self._record(at_ms, f"the yellow of phase {phase} was {(yellow_end_ms - at_ms) / 1000:g} s short")
                self._clear_at_ms[phase] = at_ms + red_ms
        if lit := greens & ~self._greens | yellows & ~self._yellows & ~ended:
            self._clear_at_ms = {phase: end_ms for phase, end_ms in self._clear_at_ms.items() if end_ms > at_ms}
            for phase in phases_in(lit):
                self._check_start(at_ms, phase, greens | yellows)
        self._greens, self._yellows = greens, yellows

    def check(self) -> None:
        """Raise ConflictError if anything has been recorded."""
        if self.faults:
            raise ConflictError(f"conflict monitor of signal {self._id!r}: {self.faults[0]}")

    def _check_start(self, at_ms: int, phase: int, showing: int) -> None:
        conflicting = ~self._permitted.get(phase, 1 << phase - 1)
        for other in phases_in(showing & conflicting):
            self._record(at_ms, f"phase {phase} started while phase {other}, which conflicts, was showing")
        for other, end_ms in self._clear_at_ms.items():
            if conflicting >> other - 1 & 1:
                early_s = (end_ms - at_ms) / 1000
                self._record(at_ms, f"phase {phase} cut the all-red of phase {other} short by {early_s:g} s")

    def _record(self, at_ms: int, what: str) -> None:
        self.faults.append(f"at {at_ms / 1000:.3f} s {what}")
