"""Reaching a site's controllers from a command, with no daemon."""

import asyncio
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass

from greenband.control.clock import Clock
from greenband.control.commissioning.recording import Recorder
from greenband.control.field.fence import Fence
from greenband.control.field.station import Station, read_only_items
from greenband.site.load import Config
from greenband.site.model import Site
from greenband_drivers.switchboard import Switchboard


@dataclass(frozen=True)
class Visit:
    site: Site
    clock: Clock
    station: Station
    recorder: Recorder  # of all that the station has read
    line: asyncio.Lock  # held while the lamps are watched, since a line can carry only one such watch

    @property
    def reader(self) -> Fence:
        return Fence(self.recorder, (), may_write=False)

    async def read(self) -> None:
        await self.station.read_status()
        await self.station.read_tables(0)
        if self.station.stale:  # its status has shown that a further pattern matters
            await self.station.read_tables(0)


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
            station = Station(signal, recorder, site, clock, lambda _: None, read_only_items(address))
            return Visit(site, clock, station, recorder, lines[signal.line])

        yield {key: visit(key) for key in signal_ids}
