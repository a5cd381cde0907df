"""The daemon's two clocks, and the background tasks that are timed by them.

Intervals use the monotonic clock. Only the schedule and the records use UTC.
"""

import asyncio
import contextlib
import math
import time
from collections.abc import Callable, Coroutine
from dataclasses import dataclass
from typing import Any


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


class Tasks:
    """Work in the background, whose unexpected failure ends the daemon instead of going unseen."""

    def __init__(self, clock: Clock, wake: asyncio.Event) -> None:
        self._clock = clock
        self._deadlines_s: dict[asyncio.Task[None], float] = {}
        self._failure: BaseException | None = None
        self._wake = wake

    def start(self, work: Coroutine[Any, Any, None], limit_s: float = math.inf) -> asyncio.Task[None]:
        task = asyncio.create_task(work)
        self._deadlines_s[task] = self._clock.monotonic_s() + limit_s
        task.add_done_callback(self._ended)
        return task

    @property
    def hung(self) -> bool:
        return min(self._deadlines_s.values(), default=math.inf) < self._clock.monotonic_s()

    def check(self) -> None:
        if self._failure:
            raise self._failure

    async def finish(self, most_s: float | None = None) -> bool:
        """False if some of it is still running after so many seconds."""
        while self._deadlines_s:
            if (await asyncio.wait(list(self._deadlines_s), timeout=most_s and most_s / self._clock.rate))[1]:
                return False
        self.check()
        return True

    async def cancel(self) -> None:
        for task in self._deadlines_s:
            task.cancel()
        await asyncio.gather(*self._deadlines_s, return_exceptions=True)

    def _ended(self, task: asyncio.Task[None]) -> None:
        del self._deadlines_s[task]
        if not task.cancelled() and task.exception():
            self._failure = self._failure or task.exception()
            self._wake.set()
