"""Saving what a controller answered, for the simulator to replay. Only values are kept: no address, and no secret."""

from collections.abc import Mapping, Sequence
from typing import Any

from greenband.control.field.station import Station
from greenband_drivers import reading
from greenband_drivers.driver import Driver
from greenband_drivers.points import Item, Point, Value
from greenband_drivers.values import Values


class Recorder:
    """A driver that remembers the latest answer for each point."""

    def __init__(self, driver: Driver) -> None:
        self._driver = driver
        self._answers: dict[Point, Value] = {}
        self._asked: set[Item] = set()

    async def read(self, points: Sequence[Point]) -> dict[Point, Value]:
        values = await self._driver.read(points)
        self._asked.update(point.item for point in points)
        self._answers |= values
        return values

    async def write(self, values: Mapping[Point, Value]) -> None:
        await self._driver.write(values)

    def close(self) -> None:
        self._driver.close()

    async def complete(self, station: Station) -> None:
        """Read what the daemon has no need of: every pattern, and the splits of those that are programmed."""
        assert station.tables
        tables, values = station.tables, Values(self)
        await values.read((Item.CYCLE, Item.OFFSET), zip(tables.split_numbers))
        programmed = {
            number: table for number, table in tables.split_numbers.items() if values.number(Item.CYCLE, number)
        }
        await reading.read_patterns(self, programmed, tables.phases)
        await reading.read_selection(self, tables)
        await reading.read_greens(self, tables.phases)
        await station.read_status()

    def saved(self, station: Station) -> dict[str, Any]:
        signal, answers = station.signal, self._answers
        return {
            "id": signal.id,
            "protocol": signal.protocol,
            "offset_reference": signal.offset_reference,
            "rings": signal.rings,
            "values": {str(point): list(v) if isinstance(v, bytes) else int(v) for point, v in sorted(answers.items())},
            "missing": sorted(self._asked - {point.item for point in answers}),
            "values_per_request": getattr(self._driver, "values_per_request", signal.values_per_request),
            "cycle_counts_up": station.counters.counts_up,
        }
