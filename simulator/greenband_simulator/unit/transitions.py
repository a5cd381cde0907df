"""Getting into step: how much longer or shorter to make the next barrier group, and which phases bear it."""

from collections.abc import Sequence
from itertools import accumulate, pairwise
from typing import Literal

from greenband_simulator.unit.patterns import Group, Slot, Timing

Transition = Literal["dwell", "shortway", "add-only", "subtract-only"]
CORRECTION_MODES: dict[Transition, int] = {"dwell": 2, "shortway": 3, "add-only": 4, "subtract-only": 5}
DWELL, ADD_ONLY, SUBTRACT_ONLY = (CORRECTION_MODES[name] for name in ("dwell", "add-only", "subtract-only"))
_MOST_PERCENT = 20


def stretch_ms(mode: int, timing: Timing, group: Group, late_ms: int) -> int:
    """The time to add to `group`, or take from it, when it starts `late_ms` (0 up to a cycle) after it should."""
    if late_ms == 0:
        return 0
    early_ms = timing.cycle_ms - late_ms
    if mode == DWELL:
        return early_ms if group.coordinated else 0
    if mode == SUBTRACT_ONLY:
        return -min(late_ms, _most_cut_ms(group))
    if mode != ADD_ONLY:
        cut_per_cycle_ms = sum(map(_most_cut_ms, timing.groups))
        added_per_cycle_ms = sum(map(_most_added_ms, timing.groups))
        if late_ms * added_per_cycle_ms <= early_ms * cut_per_cycle_ms:  # cutting takes fewer cycles
            return -min(late_ms, _most_cut_ms(group))
    return min(early_ms, _most_added_ms(group))


def _most_added_ms(group: Group) -> int:
    return group.length_ms * _MOST_PERCENT // 100


def _most_cut_ms(group: Group) -> int:
    return min(_most_added_ms(group), group.slack_ms)


def splits_ms(mode: int, slots: Sequence[Slot], stretch_ms: int) -> list[int]:
    """Time is cut in proportion to green above the minimum, and added in proportion to splits unless dwelling."""
    if not stretch_ms:
        return [slot.split_ms for slot in slots]
    if stretch_ms < 0:
        weights = [slot.split_ms - slot.least_ms for slot in slots]
    else:
        weights = [int(slot.takes_spare_time) if mode == DWELL else slot.split_ms for slot in slots]
    moved_ms = [0, *(stretch_ms * so_far // sum(weights) for so_far in accumulate(weights))]
    return [slot.split_ms + after - before for slot, (before, after) in zip(slots, pairwise(moved_ms), strict=True)]
