"""One controller's rows as a signal whose greens start and end where the Start and Yield rows say."""

from collections.abc import Mapping

from greenband.synchro.network import PhaseRow, Plan
from greenband.timing.fields import MAX_CYCLE_S, OffsetReference, Rings
from greenband.timing.greens import barrier_times, reference_s
from greenband.timing.problem import Phase, Signal

_MIN_CYCLE_S = 10
_ROUNDING_S = 0.151  # each row is rounded to tenths on its own
_REFERENCES: dict[int | None, tuple[OffsetReference, ...]] = {
    0: ("last_green_start",),
    1: ("first_green_end",),
    2: ("first_red_end", "last_red_end"),  # no known file tells these apart, so the file's own Offset decides
    3: ("first_green_start",),
    4: ("first_green_end",),  # flashing don't walk, which no offset reference names
    None: ("first_green_start",),
}


class TimingError(Exception):
    """The rows do not describe a cycle that a controller can run."""


def signal_of(plan: Plan) -> Signal:
    """The plan's timing. The offset comes from the Start rows, as it does when Synchro reads the file."""
    if plan.fault:
        raise TimingError(plan.fault)
    if not plan.phases:
        raise TimingError("no phase has a Start time")
    if plan.cycle_s is None:
        raise TimingError("it has no Cycle Length")
    if not _MIN_CYCLE_S <= plan.cycle_s <= MAX_CYCLE_S:
        raise TimingError(f"its cycle of {plan.cycle_s:g} s is not between {_MIN_CYCLE_S} s and {MAX_CYCLE_S} s")
    cycle_s = plan.cycle_s
    rings = _rings(plan.phases)
    zero_s, splits_s = _splits(plan.phases, rings, cycle_s)
    phases = {number: _phase(number, row, splits_s[number], cycle_s) for number, row in plan.phases.items()}
    coordinated = _running(plan.reference_phases, plan) or _running((2, 6), plan) or (min(phases),)
    candidates = []
    for reference in _REFERENCES[plan.referenced_to]:
        signal = Signal(
            id=str(plan.id),
            offset_s=0.0,
            offset_reference=reference,
            coordinated_phases=coordinated,
            rings=rings,
            phases=phases,
        )
        offset_s = wrapped(zero_s + reference_s(signal, barrier_times(signal, rings)), cycle_s)
        candidates.append(signal.model_copy(update={"offset_s": offset_s}))
    return next((signal for signal in candidates if offset_agrees(plan, signal)), candidates[0])


def keeps_reference(plan: Plan) -> bool:
    """Whether the signal's offset is measured to the same event as the file's Offset."""
    return plan.referenced_to not in (None, 4) and bool(_running(plan.reference_phases, plan))


def offset_agrees(plan: Plan, signal: Signal) -> bool:
    if plan.offset_s is None or plan.cycle_s is None:
        return False
    return abs(_apart(plan.offset_s, signal.offset_s, plan.cycle_s)) <= _ROUNDING_S


def clearances_agree(plan: Plan, signal: Signal) -> bool:
    """Whether Yellow and AllRed fill the time from each Yield to its End."""
    return all(
        abs(signal.phases[number].clearance_s - (row.yellow_s or 0) - (row.red_s or 0)) <= _ROUNDING_S
        for number, row in plan.phases.items()
    )


def maximums_agree(plan: Plan, signal: Signal) -> bool:
    """Whether each MaxGreen is the time from its Start to its Yield."""
    return all(
        abs(phase.split_s - phase.clearance_s - maximum_s) <= _ROUNDING_S
        for number, phase in signal.phases.items()
        if (maximum_s := plan.phases[number].max_green_s) is not None
    )


def wrapped(moment_s: float, cycle_s: float) -> float:
    """The moment inside the cycle, free of floating-point dust."""
    return round(round(moment_s % cycle_s, 3) % cycle_s, 3)


def _apart(first_s: float, second_s: float, cycle_s: float) -> float:
    return (first_s - second_s + cycle_s / 2) % cycle_s - cycle_s / 2


def _running(numbers: tuple[int, ...], plan: Plan) -> tuple[int, ...]:
    return tuple(sorted({number for number in numbers if number in plan.phases}))


def _rings(rows: Mapping[int, PhaseRow]) -> Rings:
    at: dict[tuple[int, int, int], int] = {}
    for number, row in rows.items():
        if row.place is None:
            raise TimingError(f"phase {number} has no BRP")
        if at.setdefault(row.place, number) != number:
            raise TimingError(f"phases {at[row.place]} and {number} have the same BRP")
    places = sorted(at)
    barriers = sorted({place[0] for place in places})
    return tuple(
        tuple(tuple(at[place] for place in places if place[:2] == (barrier, ring)) for barrier in barriers)
        for ring in sorted({place[1] for place in places})
    )


def _splits(rows: Mapping[int, PhaseRow], rings: Rings, cycle_s: float) -> tuple[float, dict[int, float]]:
    """When the first barrier group starts, and each split: the time from one Start to the next in its ring."""
    barriers = [[group for group in groups if group] for groups in zip(*rings, strict=True)]
    zero_s = rows[barriers[0][0][0]].start_s
    edges_s = [*(wrapped(rows[groups[0][0]].start_s - zero_s, cycle_s) for groups in barriers), cycle_s]
    splits_s = {}
    for groups, opens_s, closes_s in zip(barriers, edges_s, edges_s[1:], strict=False):
        for group in groups:
            if abs(_apart(rows[group[0]].start_s, zero_s + opens_s, cycle_s)) > _ROUNDING_S:
                raise TimingError(f"phases {groups[0][0]} and {group[0]} do not start together after their barrier")
            starts_s = [opens_s, *(wrapped(rows[number].start_s - zero_s, cycle_s) for number in group[1:])]
            for number, start_s, next_s in zip(group, starts_s, [*starts_s[1:], closes_s], strict=True):
                if next_s <= start_s:
                    raise TimingError(f"the Start times around phase {number} are not in the order that BRP gives")
                end_s = rows[number].end_s
                if end_s is not None and abs(_apart(end_s, zero_s + next_s, cycle_s)) > _ROUNDING_S:
                    raise TimingError(
                        f"phase {number} ends at {end_s:g} s, but in a cycle of {cycle_s:g} s "
                        f"what follows it starts at {wrapped(zero_s + next_s, cycle_s):g} s"
                    )
                splits_s[number] = round(next_s - start_s, 3)
    return zero_s, splits_s


def _phase(number: int, row: PhaseRow, split_s: float, cycle_s: float) -> Phase:
    if row.yellow_s is None:
        raise TimingError(f"phase {number} has no Yellow")
    clearance_s = row.yellow_s + (row.red_s or 0.0)
    if row.yield_s is not None:
        clearance_s = round(split_s - wrapped(row.yield_s - row.start_s, cycle_s), 3)
        if clearance_s < 0:
            raise TimingError(f"the Yield of phase {number} is not between its Start and its End")
    if split_s - clearance_s < 0.05:
        raise TimingError(f"phase {number} has no green in its split of {split_s:g} s")
    yellow_s = min(row.yellow_s, clearance_s)
    least_s = max(row.min_split_s or 0.0, row.min_green_s + clearance_s if row.min_green_s else 0.0)
    return Phase(
        split_s=split_s,
        yellow_s=yellow_s,
        red_s=round(clearance_s - yellow_s, 3),
        min_split_s=min(round(least_s, 3), split_s) or None,
    )
