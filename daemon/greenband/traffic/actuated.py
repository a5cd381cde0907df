"""Where an actuated signal's greens fall, in each of a sample of cycles.

Each barrier group is worked out whole: a ring's called phases take what they want up to their force-offs, the slower
ring sets the barrier, and the last green of the other lasts until then. Times are in barrier time, so an early return
to the first barrier group is before zero.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from greenband.timing.fields import Rings
from greenband.timing.problem import Signal
from greenband.timing.rings import barrier_groups
from greenband.traffic.demand import Demand, settings_of
from greenband.traffic.profiles import Profile

Splits = Mapping[int, Profile]
"""By phase. With a row for each, several sets of splits are tried at once."""


class Served(NamedTuple):
    """One phase in each cycle, as it looks to one more vehicle: where it was skipped, that vehicle would call it."""

    start_s: Profile
    end_s: Profile  # the last moment at which that vehicle could arrive and still be served
    cleared_s: Profile  # when the ring is free for the next phase
    limit_s: Profile  # to which a long queue could have held the green


def served_phases(signal: Signal, rings: Rings, demands: Mapping[int, Demand], splits_s: Splits) -> dict[int, Served]:
    barriers = barrier_groups(rings)
    lengths_s = [sum(splits_s[number] for number in orders[0]) for orders in barriers]
    coordinated = set(signal.coordinated_phases)
    anchor = max(i for i, orders in enumerate(barriers) if any(coordinated.intersection(order) for order in orders))

    # The coordinated group is run twice: the first time shows when it lets the others start.
    due_s: Profile = np.zeros(1) + sum(lengths_s[:anchor]) - sum(lengths_s)
    start_s = due_s
    found: dict[int, Served] = {}
    for place in range(anchor - len(barriers), anchor + 1):
        group, start_s = _run_group(signal, barriers[place], demands, splits_s, due_s, start_s)
        due_s = due_s + lengths_s[place]
        lap_s = sum(lengths_s) if place < 0 else 0
        found |= {number: Served(*(time_s + lap_s for time_s in times)) for number, times in group.items()}
    return found


def _run_group(
    signal: Signal,
    orders: Sequence[tuple[int, ...]],
    demands: Mapping[int, Demand],
    splits_s: Splits,
    due_s: Profile,
    start_s: Profile,
) -> tuple[dict[int, Served], Profile]:
    """The group's phases, and when the barrier after it is crossed. On whole splits it would start at `due_s`."""
    called = {number: demands[number].called for order in orders for number in order}
    entered = np.any(list(called.values()), axis=0)
    for order in orders:
        if companions := [number for number in order if settings_of(signal, number).dual_entry]:
            idle = ~np.any([called[number] for number in order], axis=0)
            called[companions[-1]] = called[companions[-1]] | (entered & idle)

    found, barrier_s = {}, start_s
    for order in orders:
        clock_s, split_end_s = start_s, due_s
        for number in order:
            demand, clearance_s = demands[number], signal.phases[number].clearance_s
            split_end_s = split_end_s + splits_s[number]
            limit_s = np.minimum(split_end_s - clearance_s, clock_s + _longest_s(signal, number, splits_s[number]))
            end_s = np.maximum(np.minimum(clock_s + demand.wanted_s, limit_s), clock_s + demand.least_s)
            cleared_s = np.where(called[number], np.minimum(end_s + clearance_s, split_end_s), clock_s)
            found[number] = Served(clock_s, np.maximum(cleared_s - clearance_s, clock_s), cleared_s, limit_s)
            clock_s = cleared_s
        barrier_s = np.maximum(barrier_s, clock_s)

    for order in orders:
        followed = np.zeros_like(entered)
        for number in reversed(order):
            own, clearance_s = found[number], signal.phases[number].clearance_s
            # A phase with nothing after it keeps its green until the barrier, or may yet be called until then.
            waiting_s = np.where(entered, barrier_s - clearance_s, own.limit_s)
            open_s = np.where(called[number], waiting_s, waiting_s - settings_of(signal, number).min_green_s)
            end_s = np.where(followed, own.end_s, np.maximum(own.end_s, open_s))
            cleared_s = np.where(followed, own.cleared_s, barrier_s)
            found[number] = Served(*np.broadcast_arrays(own.start_s, end_s, cleared_s, np.maximum(own.limit_s, end_s)))
            followed = followed | called[number]
    return found, barrier_s


def _longest_s(signal: Signal, number: int, split_s: Profile) -> Profile:
    """The most green that a phase may have, however early it starts."""
    if number in signal.coordinated_phases or signal.actuation is None:
        return np.full_like(split_s, np.inf)
    phase, maximum_s = signal.phases[number], settings_of(signal, number).max_green_s
    longest_s: Profile = split_s - phase.clearance_s if signal.actuation.force_offs == "floating" else split_s + np.inf
    if maximum_s is not None:  # advised splits take their maximums along
        longest_s = np.minimum(longest_s, maximum_s + split_s - phase.split_s)
    return longest_s
