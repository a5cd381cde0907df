"""Serving a serial line on a pseudo-terminal, which a link at a known path points to."""

import asyncio
import fcntl
import os
import tempfile
import tty
from collections.abc import AsyncIterator, Iterator, Mapping
from contextlib import ExitStack, asynccontextmanager, closing, contextmanager, suppress
from pathlib import Path

from greenband_drivers.modbus.registers import RegisterMap
from greenband_simulator.controller import Controller
from greenband_simulator.serving.bus import Bus, Send, SerialProtocol
from greenband_simulator.serving.listening import ListenError, check_monitors

_READ_BYTES = 4096


class Terminal:
    def __init__(self, bus: Bus, device: Path) -> None:
        self.device, self.drops = device, bus.drops
        self._bus, self._loop = bus, asyncio.get_running_loop()
        self._ends: tuple[int, int] | None = None  # ours, and the master's, held open so that it may come and go

    def replug(self) -> None:
        """Make a new pseudo-terminal at the same path."""
        self.unplug()
        self._ends = ours, theirs = os.openpty()
        tty.setraw(theirs)
        os.set_blocking(ours, False)
        self._loop.add_reader(ours, self._read, ours, self._bus.attach(self.send, self.unplug))
        self.device.symlink_to(os.ttyname(theirs))

    def unplug(self) -> None:
        """As when a USB adapter is pulled out: the device vanishes, and whoever has it open gets errors."""
        if self.device.is_symlink():
            self.device.unlink()
        if self._ends:
            self._loop.remove_reader(self._ends[0])
            for end in self._ends:
                os.close(end)
            self._ends = None

    close = unplug

    def send(self, data: bytes) -> None:
        """Put any bytes on the line, such as noise. They are lost if nobody has been reading."""
        if self._ends:
            with suppress(BlockingIOError):
                os.write(self._ends[0], data)

    def _read(self, ours: int, receive: Send) -> None:
        with suppress(BlockingIOError):
            receive(os.read(ours, _READ_BYTES))


@contextmanager
def _claim(device: Path) -> Iterator[None]:
    """A lock tells a running simulator's link from one left by a simulator that was killed."""
    lock = device.with_name(f"{device.name}.lock")
    with open(lock, "ab", opener=lambda path, flags: os.open(path, flags | os.O_NOFOLLOW, 0o600)) as held:
        fcntl.flock(held, fcntl.LOCK_EX | fcntl.LOCK_NB)
        try:
            yield
        finally:
            lock.unlink(missing_ok=True)


@asynccontextmanager
async def serve_serial(
    controllers: Mapping[str, Controller],
    protocol: SerialProtocol,
    device: Path | None = None,
    *,
    baud: int | None = None,
    register_map: RegisterMap | None = None,
) -> AsyncIterator[Terminal]:
    """One line with the k-th controller at drop k + 1, at the path `device` or at a temporary one."""
    bus = Bus(controllers, protocol, baud, register_map)
    with ExitStack() as stack:
        device = device or Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="greenband-sim-")), "line.tty")
        try:
            stack.enter_context(_claim(device))
            terminal = stack.enter_context(closing(Terminal(bus, device)))
            terminal.replug()
        except OSError as error:
            cause = "already in use by another simulator" if isinstance(error, BlockingIOError) else error.strerror
            raise ListenError(f"cannot make the serial line {device}: {cause}") from None
        yield terminal
    check_monitors(controllers)
