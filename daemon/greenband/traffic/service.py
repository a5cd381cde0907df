"""What one signal lets through, in one order of its phases.

An actuated green starts at a different time in each cycle. Averaging it into a green that fades in would let a thin
stream pass while most cycles still show red. So the cycles are sorted into a few *kinds*, from early to late, and each
kind has a sharp green of its own.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from greenband.timing.bands import Setting
from greenband.timing.fields import Rings
from greenband.timing.greens import Green, PhaseTimes, barrier_times, movement_greens, reference_s
from greenband.timing.problem import Signal
from greenband.traffic import profiles
from greenband.traffic.actuated import served_phases
from greenband.traffic.demand import demands
from greenband.traffic.profiles import Profile
from greenband.traffic.queues import Queue

START_LOST_S = 2.0  # of the green
END_GAINED_S = 2.0  # of the yellow
_SNEAKERS = 1.0  # lefts a lane that turn as a permitted green ends. A second one may, but no plan should count on it
_ROOM = 1.05  # a green that is held for its queue lasts a little longer than that takes

Times = Mapping[int, PhaseTimes]


class Service(NamedTuple):
    """A row for each kind of cycle of each queue, in system time."""

    capacity: Profile  # the vehicles that can leave in each step
    green: Profile
    giving_way: Profile  # how much of each step is spent waiting for gaps, at their mean flow
    most_vph: Profile  # one number a row: the capacity if the queue held its green for as long as it could


class Greens:
    """The phases of one signal in barrier time, as they fall in each kind of cycle."""

    def __init__(self, signal: Signal, rings: Rings, cycle_s: float, queues: Sequence[Queue]) -> None:
        self._signal, self._programmed = signal, barrier_times(signal, rings)
        self._rows = {number: row for row, number in enumerate(signal.phases)}
        self._kinds: dict[tuple[int, int], list[Times]] = {}
        self._cycles: Profile | None = None  # by phase, then the fields of `Served`, then cycle
        if signal.actuation:
            wanted = demands(signal, rings, cycle_s, queues)
            splits_s = {number: np.array([phase.split_s]) for number, phase in signal.phases.items()}
            served = served_phases(signal, rings, wanted, splits_s)
            self._cycles = np.array([served[number] for number in signal.phases])
            self._serving_s = np.array([[_ROOM * wanted[number].serving_s] for number in signal.phases])

    def by_kind(self, phases: Sequence[int], kinds: int) -> list[Times]:
        """With the cycles sorted by when the longest of these phases starts."""
        if self._cycles is None or not phases:
            return [self._programmed] * kinds
        leader = max(phases, key=lambda number: self._signal.phases[number].split_s) if kinds > 1 else 0
        if (leader, kinds) not in self._kinds:
            ranked = self._cycles[..., np.argsort(self._cycles[self._rows.get(leader, 0), 0], kind="stable")]
            start_s, end_s, cleared_s, limit_s = ranked.reshape(len(self._rows), 4, kinds, -1).mean(-1).swapaxes(0, 1)
            end_s = np.maximum(end_s, np.minimum(start_s + self._serving_s, limit_s))
            self._kinds[leader, kinds] = [
                self._times(*kind) for kind in zip(start_s.T, end_s.T, cleared_s.T, strict=True)
            ]
        return self._kinds[leader, kinds]

    def longest(self) -> Times:
        """Each phase from its mean start, if a queue held it for as long as it could."""
        if self._cycles is None:
            return self._programmed
        start_s, _, cleared_s, limit_s = self._cycles.mean(-1).T
        return self._times(start_s, limit_s, cleared_s)

    def _times(self, starts_s: Profile, ends_s: Profile, cleared_s: Profile) -> Times:
        events = zip(self._rows, starts_s.tolist(), ends_s.tolist(), cleared_s.tolist(), strict=True)
        return {
            number: PhaseTimes(start_s, end_s, end_s, max(end_s, free_s)) for number, start_s, end_s, free_s in events
        }


def service_of(
    signal: Signal, setting: Setting, queues: Sequence[Queue], kinds: Sequence[int], period_s: float, cycle_s: float
) -> Service:
    """`kinds` says how many kinds of cycle each queue has. The signal repeats every `period_s` of the group's cycle."""
    greens, steps = Greens(signal, setting.rings, period_s, queues), round(cycle_s)
    zero_s = setting.offset_s - reference_s(signal, barrier_times(signal, setting.rings))
    rows = [
        (queue, times)
        for queue, count in zip(queues, kinds, strict=True)
        for times in greens.by_kind(queue.phases, count)
    ]
    longest = greens.longest()
    rows += [(queue, longest) for queue in queues]

    protected = [_greens(times, queue.owner.phases, period_s, zero_s) for queue, times in rows]
    any_kind = [
        _greens(times, queue.phases, period_s, zero_s) if queue.owner.permitted_phases else own
        for own, (queue, times) in zip(protected, rows, strict=True)
    ]
    starts_late = [_effective(each) for each in protected + any_kind]
    covered = profiles.coverage(starts_late + any_kind, period_s, cycle_s, steps)
    in_protected, moving, green = covered.reshape(3, len(rows), steps)
    never_stopped = [not queue.phases for queue, _ in rows]
    in_protected[never_stopped] = moving[never_stopped] = green[never_stopped] = 1

    permitted, red = moving - in_protected, 1 - moving
    ending = np.maximum(np.minimum(permitted, moving - np.roll(moving, -1, -1)), 0)

    flows = np.array([_flows(queue) for queue, _ in rows]).T[..., None]
    saturation_vph, permitted_vph, on_red_vph, sneakers = flows
    flow_vph = saturation_vph * in_protected + permitted_vph * permitted + on_red_vph * red
    capacity = flow_vph * cycle_s / steps / 3600 + sneakers * ending
    giving_way = np.where(sneakers > 0, permitted, red)
    count = sum(kinds)
    most_vph = np.repeat(capacity[count:].sum(-1) * 3600 / cycle_s, kinds)
    capacity, green, giving_way = (each[:count].astype(profiles.SINGLE) for each in (capacity, green, giving_way))
    return Service(capacity, green, giving_way, most_vph)


def _flows(queue: Queue) -> tuple[float, float, float, float]:
    """Vehicles an hour when protected, when permitted and on red, and the vehicles that turn as a green ends."""
    if queue.gives_way is None:
        return queue.saturation_vph, queue.permitted_vph, queue.on_red_vph, 0
    if queue.gives_way.on_red:
        return queue.saturation_vph, queue.permitted_vph, queue.gives_way.mean_vph, 0
    return queue.saturation_vph, queue.gives_way.mean_vph, 0, _SNEAKERS * queue.lanes


def _greens(times: Times, phases: Sequence[int], period_s: float, zero_s: float) -> list[Green]:
    greens = movement_greens(times, phases, period_s) if phases else []
    return [Green(start_s + zero_s, length_s) for start_s, length_s in greens]


def _effective(greens: Sequence[Green]) -> list[Green]:
    return [Green(start_s + START_LOST_S, max(s + END_GAINED_S - START_LOST_S, 0)) for start_s, s in greens]
