"""Work in the background, whose unexpected failure ends the daemon instead of going unseen."""

import asyncio
import math
from collections.abc import Coroutine
from typing import Any

from greenband.control.clock import Clock


class Tasks:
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

    async def finish(self) -> None:
        while self._deadlines_s:
            await asyncio.wait(list(self._deadlines_s))
        self.check()

    async def cancel(self) -> None:
        for task in self._deadlines_s:
            task.cancel()
        await asyncio.gather(*self._deadlines_s, return_exceptions=True)

    def _ended(self, task: asyncio.Task[None]) -> None:
        del self._deadlines_s[task]
        if not task.cancelled() and task.exception():
            self._failure = self._failure or task.exception()
            self._wake.set()
