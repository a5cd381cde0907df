"""What to tell the engineer of greens that are not where they should be."""

from dataclasses import dataclass
from typing import Literal

from greenband.control.policy.lamps.clocks import apart_s
from greenband.control.policy.lamps.judging import OFF_TIME_S
from greenband.control.policy.lamps.references import explaining
from greenband.control.policy.lamps.watch import Sighting
from greenband.timing.fields import OffsetReference, Rings
from greenband.timing.problem import Signal
from greenband.timing.rings import reversed_pairs

Cause = Literal["sequence", "clock", "sync", "reference", "unknown"]


@dataclass(frozen=True)
class Misplacement:
    text: str  # follows the controller's name
    cause: Cause
    error_s: int  # how late
    reference: OffsetReference  # the site's, by which it was judged
    pattern: int
    offset_s: float  # at which that pattern's greens would be where they were seen,
    rings: Rings  # in this order

    def applied(self, number: int | None, timing: Signal | None) -> Signal | None:
        """The timing of a pattern as it shows on the street."""
        if timing is None or number != self.pattern or _shape(timing.rings) != _shape(self.rings):
            return timing
        return timing.model_copy(update={"offset_s": self.offset_s % (timing.cycle_s or 1), "rings": self.rings})


def misplacement(sighting: Sighting, timing: Signal, clock_error_s: float, zero_error_s: float) -> Misplacement:
    assert timing.cycle_s
    seen, cycle_s = sighting.seen, timing.cycle_s
    late_s = apart_s(seen.offset_s, timing.offset_s, cycle_s)
    pairs = [pair for pair in reversed_pairs(timing.rings, seen.rings) if set(pair) & set(timing.coordinated_phases)]
    error_s = round(sighting.verdict.error_s if pairs or abs(late_s) <= OFF_TIME_S else late_s)
    cause: Cause
    if pairs:
        cause, why = (
            "sequence",
            f"its sequence: phase {pairs[0][1]} runs before phase {pairs[0][0]}, unlike in its tables",
        )
    elif abs(zero_error_s) > OFF_TIME_S:
        cause, why = "sync", f"its sync reference: it counts its cycle from a moment {late_or_early(zero_error_s)}"
    elif abs(clock_error_s) > OFF_TIME_S and abs(apart_s(late_s, -clock_error_s, cycle_s)) <= OFF_TIME_S:
        cause, why = (
            "clock",
            f"its clock, which is {abs(clock_error_s):.0f} s {'ahead of' if clock_error_s > 0 else 'behind'} the box's",
        )
    elif others := [each for each in explaining(timing, late_s, OFF_TIME_S) if each != timing.offset_reference]:
        cause, why = (
            "reference",
            f"its offset reference: the lamps fit {' or '.join(others)}, not {timing.offset_reference}",
        )
    else:
        cause, why = "unknown", "a setting outside NTCIP, such as an offset in percent or a sync reference of its own"
    text = f"ends its coordinated green {late_or_early(error_s)}. The likely cause is {why}"
    return Misplacement(text, cause, error_s, timing.offset_reference, sighting.pattern, seen.offset_s, seen.rings)


def late_or_early(late_s: float) -> str:
    return f"{abs(late_s):.0f} s {'late' if late_s > 0 else 'early'}"


def _shape(rings: Rings) -> list[list[set[int]]]:
    return [[set(group) for group in ring] for ring in rings]
