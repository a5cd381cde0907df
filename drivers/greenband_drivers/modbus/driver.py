"""Reading and writing points as Modbus registers, over TCP or RTU."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from itertools import islice

from greenband_drivers.absences import Absences
from greenband_drivers.driver import RefusedError, UnreachableError
from greenband_drivers.modbus.blocks import Slot, read_blocks, read_requests, slot_of, write_requests
from greenband_drivers.modbus.messages import Refusal, Reply, Request
from greenband_drivers.modbus.places import Place
from greenband_drivers.modbus.registers import RegisterMap
from greenband_drivers.modbus.unit import Unit
from greenband_drivers.points import OPTIONAL_ITEMS, Item, Point, Value

_WHOLE_SECONDS = (Item.CYCLE, Item.OFFSET, Item.SPLIT)  # these are copied and compared, so rounding would change them
# The default map has these from register 800, which a device that was built to the first release's map may ignore.
_LATER_ITEMS = frozenset(
    {
        *(Item.FORCE_MODE, Item.MAXIMUM_MODE, Item.PASSAGE, Item.MAXIMUM_1, Item.MAXIMUM_2),
        *(Item.CONTROL_STATUS, Item.SYNC_COMMAND, Item.OMITS, Item.HOLDS, Item.FORCE_OFFS, Item.GREENS),
    }
)
_SILENCES = 2  # a single one could be an outage that has just ended


class ModbusDriver:
    def __init__(self, unit: Unit, register_map: RegisterMap, missing: frozenset[Item]) -> None:
        self._unit, self._map = unit, register_map
        self._absent = Absences(missing | (OPTIONAL_ITEMS - register_map.items.keys()))

    async def read(self, points: Sequence[Point]) -> dict[Point, Value]:
        places = {point: self._place(point) for point in points if point.item not in self._absent}
        values: dict[Point, Value] = {
            point: place.constant if isinstance(place.constant, int) else place.constant[point.at[-1] - 1]
            for point, place in places.items()
            if place.constant is not None
        }
        with self._forgetting_if_lost():
            for block in read_blocks(self._map, [point for point in places if point not in values], self._absent):
                values |= await self._read_unless_ignored(block)
        return {point: values[point] for point in places if point in values}

    async def write(self, values: Mapping[Point, Value]) -> None:
        """Nothing is sent unless the map can take every value."""
        packed = [self._pack(point, value) for point, value in values.items()]
        for request in write_requests(self._map.registers_per_write, packed):
            with self._forgetting_if_lost():
                _, reply, repeated = await self._unit.ask(iter([request]))
            if reply.refusal is not None:
                point = self._map.occupants["holding", request.address]
                raise RefusedError(f"it refused to set {point} at register {request.address}: {reply.reason}", repeated)

    def close(self) -> None:
        self._unit.close()

    def _place(self, point: Point) -> Place:
        if point.item not in self._map.items:
            raise RefusedError(f"its register map has no {point.item}")
        for row, (name, count) in zip(point.at, self._map.room(point.item).items(), strict=True):
            if not 1 <= row <= count:
                raise RefusedError(f"its register map has no room for {point}: rows.{name} is {count}")
        return self._map.items[point.item]

    def _pack(self, point: Point, value: Value) -> tuple[int, list[int]]:
        place = self._place(point)
        if not place.writable:
            raise RefusedError(f"its register map makes {point} read-only")
        try:
            return place.span(point.at).start, place.pack(value, exactly=True)
        except ValueError as error:
            raise RefusedError(f"{point} cannot be set: {error}") from None

    async def _read_unless_ignored(self, block: Sequence[Slot]) -> dict[Point, Value]:
        """A device that keeps ignoring these registers, while it answers for another, does not have them."""
        items = {slot.point.item for slot in block}
        if not items <= _LATER_ITEMS or any(map(self._absent.was_found, items)):
            return await self._read_block(block)
        for _ in range(_SILENCES):
            with suppress(UnreachableError):
                return await self._read_block(block)
            await self._read_block([slot_of(self._map, Point(Item.RUNNING))])
        for item in items:
            self._absent.not_found(item)
        return {}

    async def _read_block(self, block: Sequence[Slot]) -> dict[Point, Value]:
        """A refusal does not say which register is to blame, so the block is halved until that is plain."""
        if not (block := [slot for slot in block if slot.point.item not in self._absent]):
            return {}
        request, reply, _ = await self._unit.ask(read_requests(self._map, block, self._absent))
        if reply.refusal is not None and request.size > block[-1].stop - block[0].start:
            request, reply, _ = await self._unit.ask(islice(read_requests(self._map, block, self._absent), 1))
        if reply.refusal is None:
            self._absent.found(slot.point.item for slot in block)
            return {slot.point: self._unpack(slot, request, reply) for slot in block}
        if half := len(block) // 2:
            return await self._read_block(block[:half]) | await self._read_block(block[half:])
        [(table, address, _, point)] = block
        if point.item in OPTIONAL_ITEMS and reply.refusal == Refusal.ILLEGAL_DATA_ADDRESS:
            self._absent.not_found(point.item)
        elif point.item != Item.FINGERPRINT:  # which may fail while it is being recomputed
            raise RefusedError(f"it refused to give {point} at {table} register {address}: {reply.reason}")
        return {}

    def _unpack(self, slot: Slot, request: Request, reply: Reply) -> Value:
        registers = reply.registers[slot.start - request.address : slot.stop - request.address]
        try:
            return self._map.items[slot.point.item].unpack(registers, exactly=slot.point.item in _WHOLE_SECONDS)
        except ValueError as error:
            raise RefusedError(f"its {slot.point} cannot be used: {error}") from None

    @contextmanager
    def _forgetting_if_lost(self) -> Iterator[None]:
        try:
            yield
        except UnreachableError:
            self._absent.forget()
            raise
