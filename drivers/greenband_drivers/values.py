"""Asking a controller for values by item and row, and looking them up afterwards."""

from collections.abc import Iterable, Sequence

from greenband_drivers.driver import Driver, RefusedError
from greenband_drivers.points import Item, Point, Value


class Values:
    """Values read from a controller, looked up by item and index."""

    def __init__(self, driver: Driver) -> None:
        self._driver = driver
        self._values: dict[tuple[Item, tuple[int, ...]], Value] = {}  # a plain pair finds a Point, and costs less

    async def read(self, items: Iterable[Item], indexes: Iterable[tuple[int, ...]] = ((),)) -> "Values":
        indexes = list(indexes)
        return await self.read_points([Point(item, index) for item in items for index in indexes])

    async def read_points(self, points: Sequence[Point]) -> "Values":
        self._values.update((await self._driver.read(points)).items())
        return self

    def optional(self, item: Item, *index: int) -> int | None:
        value = self._values.get((item, index))
        return value if isinstance(value, int) else None

    def number(self, item: Item, *index: int) -> int:
        if (value := self.optional(item, *index)) is None:
            raise RefusedError(f"it has no {Point(item, index)}")
        return value

    def octets(self, item: Item, *index: int) -> bytes | None:
        value = self._values.get((item, index))
        return value if isinstance(value, bytes) else None
