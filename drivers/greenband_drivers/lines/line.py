"""One request at a time on a shared byte stream, which is opened when needed and again after any failure."""

import asyncio
import math
import os
from collections.abc import Callable
from typing import Protocol

from greenband_drivers.channel import Answer
from greenband_drivers.lines.frames import Deframer, Frame
from greenband_drivers.lines.turns import Turns

_READ_BYTES = 4096
_MOST_REPLY_BYTES = 1024
_QUIET_BYTES, _LEAST_QUIET_S = 3.5, 0.00175  # Modbus RTU's gap between frames, which also lets a modem turn round
_REOPEN_PAUSE_S = 0.1  # or a terminal server that is slow to free its port would use up every retry at once


class Port(Protocol):
    @property
    def where(self) -> str:
        """The address, for messages."""

    @property
    def stale_after_s(self) -> float:
        """How long requests may go wholly unheard before the port is presumed broken."""

    async def open(self) -> int:
        """A file descriptor that never blocks. Raises OSError."""

    def close(self) -> None: ...


class Line:
    def __init__(self, port: Port, deframer: Callable[[], Deframer], byte_s: float = 0.0) -> None:
        """`byte_s` is how long one byte takes on the wire, or 0 on a network."""
        self.where = port.where
        self._port, self._new_deframer, self._byte_s = port, deframer, byte_s
        self._deframer = deframer()
        self._turns = Turns()
        self._drops: set[int] = set()
        self._open: tuple[asyncio.AbstractEventLoop, int] | None = None
        self._listener: Callable[[list[Frame] | OSError], None] | None = None
        self._heard_bytes = 0
        self._heard_loop_s = -math.inf
        self._mute_since_loop_s = math.inf
        self._opened_loop_s = -math.inf

    async def ask(
        self, drop: int, request: bytes, answer_in: Callable[[Frame], Answer | None], timeout_s: float, reply_bytes: int
    ) -> Answer:
        """Wait for a turn, send once, and return the first frame from the drop that `answer_in` recognises.

        The controller has `timeout_s` to think, on top of the time that the request and the reply take on the wire.
        Raises TimeoutError if no answer comes, and any other OSError if the line itself is down.
        """
        self._drops.add(drop)
        async with self._turns.take(drop):
            answer: asyncio.Future[Answer | OSError] = asyncio.get_running_loop().create_future()

            def listen(news: list[Frame] | OSError) -> None:
                found = [news] if isinstance(news, OSError) else [answer_in(f) for f in news if f.drop == drop]
                for outcome in found:
                    if outcome is not None and not answer.done():
                        answer.set_result(outcome)

            await self._await_quiet(timeout_s)
            self._send(await self._descriptor(timeout_s), request)
            self._listener = listen
            try:
                await self._await_reply(answer, timeout_s + len(request) * self._byte_s, reply_bytes)
            finally:
                self._listener = None
            if isinstance(outcome := answer.result(), OSError):
                raise outcome
            return outcome

    def leave(self, drop: int) -> None:
        """The port closes when the last drop that has used it leaves."""
        self._drops.discard(drop)
        if not self._drops:
            self._fail(ConnectionError("the line was closed"))

    async def _descriptor(self, timeout_s: float) -> int:
        if self._open is None:
            loop = asyncio.get_running_loop()
            await asyncio.sleep(min(self._opened_loop_s + _REOPEN_PAUSE_S - loop.time(), _REOPEN_PAUSE_S))
            self._opened_loop_s = loop.time()
            async with asyncio.timeout(timeout_s):
                descriptor = await self._port.open()
            self._open = loop, descriptor
            self._deframer, self._mute_since_loop_s = self._new_deframer(), math.inf
            loop.add_reader(descriptor, self._receive, descriptor)
        return self._open[1]

    async def _await_quiet(self, most_s: float) -> None:
        """Do not talk over a late reply, but do not wait for ever on a noisy line."""
        loop = asyncio.get_running_loop()
        gap_s = max(_QUIET_BYTES * self._byte_s, _LEAST_QUIET_S) if self._byte_s else 0.0
        latest_s = loop.time() + most_s
        heard_s = None
        while heard_s != self._heard_loop_s:
            heard_s = self._heard_loop_s
            if (wait_s := min(heard_s + gap_s, latest_s) - loop.time()) > 0:
                await asyncio.sleep(wait_s)

    async def _await_reply(self, answer: asyncio.Future[Answer], patience_s: float, reply_bytes: int) -> None:
        """A reply longer than expected gets the time of the bytes that have really come."""
        self._heard_bytes = 0
        allowed_bytes = reply_bytes
        await asyncio.wait([answer], timeout=patience_s + allowed_bytes * self._byte_s)
        while not answer.done() and (more := min(self._heard_bytes, _MOST_REPLY_BYTES) - allowed_bytes) > 0:
            allowed_bytes += more
            await asyncio.wait([answer], timeout=more * self._byte_s)
        if not answer.done():
            now_s = asyncio.get_running_loop().time()
            self._mute_since_loop_s = min(self._mute_since_loop_s, now_s)
            if self._deframer.stranded or now_s - self._mute_since_loop_s >= self._port.stale_after_s:
                self._close()
            raise TimeoutError

    def _send(self, descriptor: int, request: bytes) -> None:
        try:
            if os.write(descriptor, request) < len(request):
                raise ConnectionError("the line is not taking data")
        except OSError:
            self._close()
            raise

    def _receive(self, descriptor: int) -> None:
        try:
            if not (data := os.read(descriptor, _READ_BYTES)):
                raise ConnectionError("the other end has gone")
            frames = self._deframer.feed(data)
        except BlockingIOError:
            return
        except OSError as error:
            self._fail(error)
            return
        self._heard_bytes += len(data)
        self._heard_loop_s, self._mute_since_loop_s = asyncio.get_running_loop().time(), math.inf
        if self._listener:
            self._listener(frames)

    def _fail(self, error: OSError) -> None:
        self._close()
        if self._listener:
            self._listener(error)

    def _close(self) -> None:
        if self._open:
            loop, descriptor = self._open
            self._open = None
            loop.remove_reader(descriptor)
            self._port.close()
