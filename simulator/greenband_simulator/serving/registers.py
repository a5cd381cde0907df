"""The Modbus agent: the controller's objects, laid out by a register map. No I/O."""

from typing import cast

from greenband_drivers.modbus import wire
from greenband_drivers.modbus.messages import MOST_READ, MOST_WRITTEN, READS, Function, Refusal, Reply, Request
from greenband_drivers.modbus.places import Table
from greenband_drivers.modbus.registers import RegisterMap
from greenband_drivers.ntcip.snmp import Binding, Oid, Status
from greenband_drivers.points import Item, Point
from greenband_simulator.objects import catalogue as o
from greenband_simulator.unit.store import ObjectStore
from greenband_simulator.unit.transaction import RefusedError

_TABLES = {function: table for table, function in READS.items()}
_REFUSALS = {Status.noSuchName: Refusal.ILLEGAL_DATA_ADDRESS, Status.badValue: Refusal.ILLEGAL_DATA_VALUE}


def answer(register_map: RegisterMap, store: ObjectStore, payload: bytes) -> bytes | None:
    """The reply, or None where a controller says nothing: to noise, and while it restarts."""
    request = wire.decode_request(payload)
    if request is None or not store.hears(store.quirks.community.encode()):
        return None
    try:
        if request.function in _TABLES:
            reply = Reply(*request)._replace(registers=_read(register_map, store, request))
        elif request.function in (Function.WRITE_ONE, Function.WRITE_SEVERAL):
            bindings = _bindings(register_map, store, request)
            store.set(store.quirks.writer.encode(), bindings, has_sync=Item.SYNC_COMMAND in register_map.items)
            reply = Reply(*request)
        else:
            reply = Reply(request.function, refusal=Refusal.ILLEGAL_FUNCTION)
    except RefusedError as error:
        reply = Reply(request.function, refusal=_REFUSALS.get(error.status, Refusal.DEVICE_FAILURE))
    return wire.encode_reply(reply)


def _points(register_map: RegisterMap, table: Table, request: Request, most: int) -> dict[Point, range]:
    """The points that the request touches, and their registers."""
    if not 1 <= request.size <= most:
        raise RefusedError(Status.badValue)
    points = {}
    for address in range(request.address, request.address + request.size):
        if (point := register_map.occupants.get((table, address))) is None:
            raise RefusedError(Status.noSuchName)
        points[point] = register_map.items[point.item].span(point.at)
    return points


def _oid(point: Point) -> Oid:
    return o.BY_NAME[point.item].at(*point.at)


def _read(register_map: RegisterMap, store: ObjectStore, request: Request) -> tuple[int, ...]:
    """Rows that the map has room for and the controller lacks read as zeros."""
    points = _points(register_map, _TABLES[request.function], request, min(MOST_READ, register_map.registers_per_read))
    if not store.quirks.absent.isdisjoint(point.item for point in points):
        raise RefusedError(Status.noSuchName)
    held = [point for point in points if store.has(_oid(point))]
    registers: dict[int, int] = {}
    for point, value in zip(held, store.get([_oid(point) for point in held]), strict=True):
        place = register_map.items[point.item]
        if o.BY_NAME[point.item] is o.VERIFY_ERROR and isinstance(value, bytes):
            value = value[: place.octets]
        try:
            registers.update(zip(points[point], place.pack(cast(int | bytes, value)), strict=True))
        except ValueError:
            raise RefusedError(Status.genErr) from None
    return tuple(registers.get(request.address + step, 0) for step in range(request.size))


def _bindings(register_map: RegisterMap, store: ObjectStore, request: Request) -> list[Binding]:
    """A write must cover whole values that the map lets be written."""
    points = _points(register_map, "holding", request, min(MOST_WRITTEN, register_map.registers_per_write))
    bindings: list[Binding] = []
    for point, span in points.items():
        first = span.start - request.address
        if first < 0 or first + len(span) > request.size:
            raise RefusedError(Status.noSuchName)
        try:
            value = register_map.items[point.item].unpack(request.registers[first : first + len(span)], exactly=True)
        except ValueError:
            raise RefusedError(Status.badValue) from None
        bindings.append((_oid(point), value))
    if not all(register_map.writable(point.item) for point in points):
        store.turn_away(bindings, Status.noSuchName)
        raise RefusedError(Status.noSuchName)
    return bindings
