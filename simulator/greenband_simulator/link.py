"""A faulty line. It carries whole frames and knows nothing of what is in them, so any front end can use it."""

import asyncio
import math
from collections import deque
from collections.abc import Callable
from functools import partial
from random import Random
from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field

_BITS_PER_BYTE = 10  # with the start and stop bits
_MOST_IN_FLIGHT = 256

_Chance = Annotated[float, Field(ge=0, le=1)]
_Delay = Annotated[float, Field(ge=0, le=3600)]
Damage = Callable[[bytes, Random], bytes]


class LinkFaults(BaseModel):
    """Each applies to every frame, in each direction separately."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    loss: _Chance = 0.0
    duplicate: _Chance = 0.0
    corrupt: _Chance = 0.0
    delay_s: _Delay = 0.0
    jitter_s: _Delay = 0.0  # up to this much more delay, so frames can overtake each other
    bits_per_s: int | None = Field(default=None, ge=1)  # one frame at a time, whichever way it is going


def flip_bit(frame: bytes, random: Random) -> bytes:
    """Damage for a frame that carries its own checksum."""
    damaged = bytearray(frame)
    damaged[random.randrange(len(frame))] ^= 1 << random.randrange(8)
    return bytes(damaged)


def truncate(frame: bytes, random: Random) -> bytes:
    """Damage for a frame whose transport has a checksum, and so would never deliver a flipped bit."""
    return frame[: random.randint(1, max(1, len(frame) - 1))]


class Lane:
    """Frames that never overtake each other: each waits, if it must, for those sent before it."""

    def __init__(self) -> None:
        self._queue: deque[list[Callable[[], object]]] = deque()  # each is empty until its frame is due

    def join(self) -> Callable[[Callable[[], object]], None]:
        """Take a place. Returns what to call, with the delivery, when the frame is due."""
        place: list[Callable[[], object]] = []
        self._queue.append(place)

        def due(delivery: Callable[[], object]) -> None:
            place.append(delivery)
            while self._queue and self._queue[0]:
                self._queue.popleft()[0]()

        return due


class Link:
    def __init__(self, now: Callable[[], float], seed: int | str = 0, faults: LinkFaults | None = None) -> None:
        """Outages are timed by `now`. Delays are timed by the running event loop."""
        self.faults = faults or LinkFaults()
        self._now, self._random = now, Random(seed)
        self._down_until_s = -math.inf
        self._busy_until_loop_s = -math.inf
        self._in_flight = 0

    @property
    def down(self) -> bool:
        return self._now() < self._down_until_s

    def cut(self, duration_s: float = math.inf) -> None:
        end_s = self._now() + duration_s
        self._down_until_s = max(self._down_until_s, end_s)

    def restore(self) -> None:
        self._now()  # lets outages planned for before now begin, so that they end here too
        self._down_until_s = -math.inf

    def carry(
        self, frame: bytes, deliver: Callable[[bytes], object], damage: Damage = flip_bit, lane: Lane | None = None
    ) -> None:
        """Call `deliver` with the frame: at once, later, twice, damaged or never."""
        if self.down or self._in_flight >= _MOST_IN_FLIGHT:
            return
        faults, random = self.faults, self._random
        sending_s = self._occupy_line(len(frame))
        if faults.loss and random.random() < faults.loss:
            return
        for _ in range(2 if faults.duplicate and random.random() < faults.duplicate else 1):
            copy = damage(frame, random) if frame and faults.corrupt and random.random() < faults.corrupt else frame
            delay_s = sending_s + faults.delay_s + (random.uniform(0, faults.jitter_s) if faults.jitter_s else 0)
            self._in_flight += 1
            arrive: Callable[[], object] = partial(self._arrive, copy, deliver)
            if lane:
                arrive = partial(lane.join(), arrive)
            if delay_s:
                asyncio.get_running_loop().call_later(delay_s, arrive)
            else:
                arrive()

    def _occupy_line(self, size_bytes: int) -> float:
        """How long until the last bit has been sent, after the frames already waiting."""
        if self.faults.bits_per_s is None:
            return 0.0
        loop_s = asyncio.get_running_loop().time()
        start_s = max(loop_s, self._busy_until_loop_s)
        self._busy_until_loop_s = start_s + size_bytes * _BITS_PER_BYTE / self.faults.bits_per_s
        return self._busy_until_loop_s - loop_s

    def _arrive(self, frame: bytes, deliver: Callable[[bytes], object]) -> None:
        self._in_flight -= 1
        if not self.down:
            deliver(frame)
