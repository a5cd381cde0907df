"""Reaching a site's controllers from a command, with no daemon."""

import asyncio
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from typing import Any

from greenband.control.clock import Clock
from greenband.control.field.connection import Connection, read_only_items
from greenband.control.field.fence import Fence
from greenband.site.load import Config
from greenband.site.model import Site
from greenband_drivers import reading
from greenband_drivers.driver import Driver
from greenband_drivers.points import Item, Point, Value
from greenband_drivers.switchboard import Switchboard
from greenband_drivers.values import Values


class Recorder:
    """A driver that remembers the latest answer for each point, for the simulator to replay.

    Only values are kept: no address, and no secret.
    """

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

    async def complete(self, connection: Connection) -> None:
        """Read what the daemon has no need of: every pattern, and the splits of those that are programmed."""
        assert connection.tables
        tables, values = connection.tables, Values(self)
        await values.read((Item.CYCLE, Item.OFFSET), zip(tables.split_numbers))
        programmed = {
            number: table for number, table in tables.split_numbers.items() if values.number(Item.CYCLE, number)
        }
        await reading.read_patterns(self, programmed, tables.phases)
        await reading.read_selection(self, tables)
        await reading.read_greens(self, tables.phases)
        await connection.read_status()

    def saved(self, connection: Connection) -> dict[str, Any]:
        signal, answers = connection.signal, self._answers
        return {
            "id": signal.id,
            "protocol": signal.protocol,
            "offset_reference": signal.offset_reference,
            "rings": signal.rings,
            "values": {str(point): list(v) if isinstance(v, bytes) else int(v) for point, v in sorted(answers.items())},
            "missing": sorted(self._asked - {point.item for point in answers}),
            "values_per_request": getattr(self._driver, "values_per_request", signal.values_per_request),
            "cycle_counts_up": connection.counters.counts_up,
        }


@dataclass(frozen=True)
class Visit:
    site: Site
    clock: Clock
    connection: Connection
    recorder: Recorder  # of all that the connection has read
    line: asyncio.Lock  # held while the lamps are watched, since a line can carry only one such watch

    @property
    def reader(self) -> Fence:
        return Fence(self.recorder, (), may_write=False)

    async def read(self) -> None:
        await self.connection.read_status()
        await self.connection.read_tables(0)
        if self.connection.stale:  # its status has shown that a further pattern matters
            await self.connection.read_tables(0)


@contextmanager
def visits(
    config: Config, signal_ids: Iterable[str], clock: Clock, may_write: bool = False
) -> Iterator[dict[str, Visit]]:
    """Whatever the site's mode, nothing can be written without `may_write`."""
    site = config.site.model_copy(update={"mode": "control" if may_write else "observe"})
    lines: dict[str, asyncio.Lock] = defaultdict(asyncio.Lock)
    with closing(Switchboard()) as switchboard:

        def visit(key: str) -> Visit:
            signal, address = site.signals[key], config.addresses[key]
            recorder = Recorder(switchboard.driver(address))
            connection = Connection(signal, recorder, site, clock, lambda _: None, read_only_items(address))
            return Visit(site, clock, connection, recorder, lines[signal.line])

        yield {key: visit(key) for key in signal_ids}
