"""Reading how detectors call and end a controller's phases, in as few requests as its settings allow."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import suppress

from greenband_drivers.driver import RefusedError
from greenband_drivers.points import Item, Point
from greenband_drivers.records import (
    BY_MAXIMUM_1,
    BY_MAXIMUM_2,
    BY_MAXIMUM_3,
    ActuationRow,
    ActuationTable,
    Pattern,
)
from greenband_drivers.values import Values

_MAXIMUMS = {BY_MAXIMUM_1: Item.MAXIMUM_1, BY_MAXIMUM_2: Item.MAXIMUM_2, BY_MAXIMUM_3: Item.MAXIMUM_3}
_NO_LIMIT_S = 255
_MIN_RECALL, _MAX_RECALL, _DUAL_ENTRY = 1 << 6, 1 << 7, 1 << 10  # phaseOptions


async def read_actuation(values: Values, phases: Sequence[int], patterns: Collection[Pattern] = ()) -> ActuationTable:
    """`values` already holds the options and crossings of these phases."""
    if lacking := _lacking(values, _column(Item.PHASE_OPTIONS, phases)):
        return ActuationTable(lacking=lacking)
    modes, passages = [Point(Item.FORCE_MODE), Point(Item.MAXIMUM_MODE)], _column(Item.PASSAGE, phases)
    await _read_if_given(values, modes + passages)

    unit_mode = values.optional(Item.MAXIMUM_MODE)
    modes_in_use = {unit_mode, *(pattern.maximum_mode for pattern in patterns)}
    in_use = {mode: item for mode, item in _MAXIMUMS.items() if mode in modes_in_use}
    if not in_use and all(values.number(Item.PHASE_OPTIONS, phase) & _MAX_RECALL for phase in phases):
        return ActuationTable()
    if _lacking(values, passages) or _blank(values, modes + passages):
        return ActuationTable(lacking=(Item.PASSAGE,))

    maximums = [point for item in in_use.values() for point in _column(item, phases)]
    await _read_if_given(values, maximums)
    maximums_s = {mode: _limits_s(values, item, phases) for mode, item in in_use.items()}
    usual_s = maximums_s.get(unit_mode or 0, {})
    crossings = _column(Item.WALK, phases) + _column(Item.PED_CLEAR, phases)
    return ActuationTable(
        phases={phase: _row(values, phase, usual_s.get(phase)) for phase in phases},
        force_mode=values.optional(Item.FORCE_MODE),
        maximum_mode=unit_mode,
        lacking=_lacking(values, modes + maximums + crossings),
        maximums_s=maximums_s,
    )


def _column(item: Item, phases: Iterable[int]) -> list[Point]:
    return [Point(item, (phase,)) for phase in phases]


async def _read_if_given(values: Values, points: Sequence[Point]) -> None:
    """Not every device refuses an unknown address with the proper error, and one can be controlled without these."""
    with suppress(RefusedError):
        await values.read_points(points)


def _lacking(values: Values, points: Iterable[Point]) -> tuple[Item, ...]:
    return tuple(dict.fromkeys(item for item, index in points if values.optional(item, *index) is None))


def _blank(values: Values, points: Iterable[Point]) -> bool:
    """Some Modbus devices give zeros for registers that they do not have. No mode is numbered 0."""
    return all(values.optional(item, *index) == 0 for item, index in points)


def _limits_s(values: Values, maximum: Item, phases: Iterable[int]) -> Mapping[int, int]:
    given_s = {phase: values.optional(maximum, phase) for phase in phases}
    return {phase: time_s for phase, time_s in given_s.items() if time_s is not None and 0 <= time_s < _NO_LIMIT_S}


def _row(values: Values, phase: int, maximum_s: int | None) -> ActuationRow:
    """The non-actuated bits are passed over: they act only while a cabinet input calls for it."""
    options = values.number(Item.PHASE_OPTIONS, phase)
    return ActuationRow(
        passage_s=values.number(Item.PASSAGE, phase) / 10,
        maximum_s=maximum_s,
        min_recall=bool(options & _MIN_RECALL),
        max_recall=bool(options & _MAX_RECALL),
        dual_entry=bool(options & _DUAL_ENTRY),
    )
