"""The daemon's two clocks. Intervals use the monotonic one; only the schedule and the records use UTC."""

import asyncio
import contextlib
import time
from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True)
class Clock:
    utc_s: Callable[[], float] = time.time
    rate: float = 1.0  # seconds that pass for each one of the event loop's

    def monotonic_s(self) -> float:
        return asyncio.get_running_loop().time() * self.rate

    async def wait(self, event: asyncio.Event, most_s: float) -> None:
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(most_s / self.rate):
                await event.wait()
