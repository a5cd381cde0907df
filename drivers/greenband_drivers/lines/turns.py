"""Sharing a line's time evenly between its drops.

This is start-time fair queueing. Each drop has an account of the time for which it has held the line, and the next
turn goes to the lowest. Equal numbers of turns would not do: one time-out lasts as long as dozens of answers.
"""

import asyncio
import heapq
import itertools
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager


class Turns:
    def __init__(self) -> None:
        self._held_s: dict[int, float] = {}
        self._floor_s = 0.0  # the account of the drop last served, so that an idle drop saves up no credit
        self._waiting: list[tuple[float, int, asyncio.Future[None]]] = []
        self._arrivals = itertools.count()
        self._taken = False

    @asynccontextmanager
    async def take(self, drop: int) -> AsyncIterator[None]:
        loop = asyncio.get_running_loop()
        account_s = max(self._floor_s, self._held_s.get(drop, 0.0))
        granted = loop.create_future()
        heapq.heappush(self._waiting, (account_s, next(self._arrivals), granted))
        if not self._taken:
            self._pass_on()
        try:
            await granted
        except asyncio.CancelledError:
            if not granted.cancelled():
                self._pass_on()
            raise
        began_s = loop.time()
        try:
            yield
        finally:
            self._held_s[drop] = account_s + loop.time() - began_s
            loop.call_soon(self._pass_on)  # not at once, so that this drop's next request is in the running

    def _pass_on(self) -> None:
        self._taken = False
        while self._waiting and not self._taken:
            account_s, _, granted = heapq.heappop(self._waiting)
            if not granted.done():
                self._taken, self._floor_s = True, account_s
                granted.set_result(None)
