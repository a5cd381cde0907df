"""The last line of defence: whatever the rest of the daemon decides, only spares and commands get written."""

from collections.abc import Collection, Mapping, Sequence

from greenband.control.policy.tables import Database
from greenband_drivers.driver import Driver, RefusedError
from greenband_drivers.points import Item, Point, Value
from greenband_drivers.records import FREE, LOCAL_TIME_BASE, STANDBY

_PATTERN_ITEMS = (Item.CYCLE, Item.OFFSET, Item.SEQUENCE_NUMBER, Item.SYNC_POINT, Item.PATTERN_OPTIONS)
_SPLIT_ITEMS = (Item.SPLIT, Item.SPLIT_MODE, Item.SPLIT_COORDINATED, Item.SPLIT_OPTIONS)


class Fence:
    """A driver that refuses every other write, and in observe mode every write."""

    def __init__(self, driver: Driver, spares: Collection[int], may_write: bool) -> None:
        self._driver, self._spares, self._may_write = driver, spares, may_write
        self.database: Database | None = None

    async def read(self, points: Sequence[Point]) -> dict[Point, Value]:
        return await self._driver.read(points)

    async def write(self, values: Mapping[Point, Value]) -> None:
        for point, value in values.items():
            if not (self._may_write and self._allows(point, value)):
                raise RefusedError(f"Greenband's own rules forbid writing {point}")
        await self._driver.write(values)

    def close(self) -> None:
        self._driver.close()

    def _allows(self, point: Point, value: Value) -> bool:
        if point.item == Item.TRANSACTION or (point.item == Item.COMMAND and value == STANDBY):
            return True
        database, spares = self.database, self._spares
        if database and database.control_faults:
            return False
        if point.item == Item.COMMAND:  # after a restart, a lease is renewed before the tables have been read
            return value in (*spares, FREE)
        if database is None:
            return False
        if point.item == Item.SYNC_COMMAND:
            return value == LOCAL_TIME_BASE
        if point.item == Item.SEQUENCE:
            return point.at[0] in database.spare_rows
        if point.item in _SPLIT_ITEMS:
            return point.at[0] in [database.tables.split_numbers[spare] for spare in spares]
        return point.item in _PATTERN_ITEMS and point.at[0] in spares
