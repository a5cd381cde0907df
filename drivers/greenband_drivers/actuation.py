"""Reading how detectors call and end a controller's phases, in as few requests as its settings allow."""

from collections.abc import Iterable, Sequence
from contextlib import suppress

from greenband_drivers.driver import RefusedError
from greenband_drivers.points import Item, Point
from greenband_drivers.records import BY_MAXIMUM_1, BY_MAXIMUM_2, ActuationRow, ActuationTable
from greenband_drivers.values import Values

_MODES = (Item.FORCE_MODE, Item.MAXIMUM_MODE)
_MAXIMUMS: dict[int | None, Item] = {BY_MAXIMUM_1: Item.MAXIMUM_1, BY_MAXIMUM_2: Item.MAXIMUM_2}
_NO_LIMIT_S = 255

# The bits of phaseOptions
_NON_ACTUATED = 1 << 3 | 1 << 4
_MIN_RECALL, _MAX_RECALL, _DUAL_ENTRY = 1 << 6, 1 << 7, 1 << 10


async def read_actuation(values: Values, phases: Sequence[int]) -> ActuationTable:
    """`values` already holds the options and crossings of these phases. A pretimed controller is asked nothing more."""
    if lacking := _lacking(values, _column(Item.PHASE_OPTIONS, phases)):
        return ActuationTable(lacking=lacking)
    if all(_runs_whole_split(values, phase) for phase in phases):
        return ActuationTable()

    modes, passages = [Point(mode) for mode in _MODES], _column(Item.PASSAGE, phases)
    await _read_if_given(values, modes + passages)
    if _lacking(values, passages) or _blank(values, modes + passages):
        return ActuationTable(lacking=(Item.PASSAGE,))

    maximum = _MAXIMUMS.get(values.optional(Item.MAXIMUM_MODE))
    maximums = _column(maximum, phases) if maximum else []
    await _read_if_given(values, maximums)
    crossings = _column(Item.WALK, phases) + _column(Item.PED_CLEAR, phases)
    return ActuationTable(
        phases={phase: _row(values, phase, maximum) for phase in phases},
        force_mode=values.optional(Item.FORCE_MODE),
        maximum_mode=values.optional(Item.MAXIMUM_MODE),
        lacking=_lacking(values, modes + maximums + crossings),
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


def _runs_whole_split(values: Values, phase: int) -> bool:
    return bool(values.number(Item.PHASE_OPTIONS, phase) & (_MAX_RECALL | _NON_ACTUATED))


def _row(values: Values, phase: int, maximum: Item | None) -> ActuationRow:
    options = values.number(Item.PHASE_OPTIONS, phase)
    maximum_s = values.optional(maximum, phase) if maximum else None
    return ActuationRow(
        passage_s=values.number(Item.PASSAGE, phase) / 10,
        maximum_s=maximum_s if maximum_s in range(_NO_LIMIT_S) else None,
        min_recall=bool(options & _MIN_RECALL),
        max_recall=_runs_whole_split(values, phase),
        dual_entry=bool(options & _DUAL_ENTRY),
    )
