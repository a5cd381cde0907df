"""Gathering points into few requests. No I/O. A request covers whole values, and only registers that are mapped."""

from collections.abc import Container, Iterable, Iterator, Sequence
from typing import NamedTuple

from greenband_drivers.modbus.messages import READS, Function, Request
from greenband_drivers.modbus.places import Table
from greenband_drivers.modbus.registers import RegisterMap
from greenband_drivers.points import Item, Point

_MOST_GAP = 16  # unwanted registers that cost less than another request and its turn-round
_MOST_PADDING = 12


class Slot(NamedTuple):
    """One value's registers."""

    table: Table
    start: int
    stop: int
    point: Point


def slot_of(register_map: RegisterMap, point: Point) -> Slot:
    place = register_map.items[point.item]
    span = place.span(point.at)
    return Slot(place.table, span.start, span.stop, point)


def read_blocks(register_map: RegisterMap, points: Sequence[Point], absent: Container[Item]) -> list[list[Slot]]:
    """The block that holds the first point comes first, and so on."""
    blocks: list[list[Slot]] = []
    for slot in sorted(slot_of(register_map, point) for point in points):
        if blocks and _can_join(register_map, blocks[-1], slot, absent):
            blocks[-1].append(slot)
        else:
            blocks.append([slot])
    order = {point: position for position, point in enumerate(points)}
    return sorted(blocks, key=lambda block: min(order[slot.point] for slot in block))


def _can_join(register_map: RegisterMap, block: Sequence[Slot], slot: Slot, absent: Container[Item]) -> bool:
    gap = range(block[-1].stop, slot.start)
    return (
        slot.table == block[0].table
        and slot.stop - block[0].start <= register_map.registers_per_read
        and len(gap) <= _MOST_GAP
        and all(_readable(register_map, slot.table, address, absent) for address in gap)
    )


def _readable(register_map: RegisterMap, table: Table, address: int, absent: Container[Item]) -> Point | None:
    point = register_map.occupants.get((table, address))
    return None if point is None or point.item in absent else point


def read_requests(register_map: RegisterMap, block: Sequence[Slot], absent: Container[Item]) -> Iterator[Request]:
    """The request for exactly this block, and then ever longer ones that take in its neighbours."""
    table, start, stop = block[0].table, block[0].start, block[-1].stop
    most = min(stop - start + _MOST_PADDING, register_map.registers_per_read)
    while stop - start <= most:
        yield Request(READS[table], start, stop - start)
        if before := _readable(register_map, table, start - 1, absent):
            start = slot_of(register_map, before).start
        elif after := _readable(register_map, table, stop, absent):
            stop = slot_of(register_map, after).stop
        else:
            return


def write_requests(most: int, values: Iterable[tuple[int, Sequence[int]]]) -> list[Request]:
    """From each value's address and registers, in order. Nothing is written but the values themselves."""
    function = Function.WRITE_ONE if most == 1 else Function.WRITE_SEVERAL
    runs: list[tuple[int, list[int]]] = []
    for address, registers in values:
        if runs and runs[-1][0] + len(runs[-1][1]) == address and len(runs[-1][1]) + len(registers) <= most:
            runs[-1][1].extend(registers)
        else:
            runs.append((address, list(registers)))
    return [Request(function, address, len(registers), tuple(registers)) for address, registers in runs]
