"""An event loop whose clock jumps ahead whenever nothing is ready, so that days pass in seconds."""

import asyncio
import os
import selectors


class _Selector(selectors.DefaultSelector):
    """Loopback delivers within the call that sends. A pseudo-terminal leaves that to a kernel thread.

    poll(2) waits for that thread. epoll does not, and can even be silent about bytes that are already readable, so
    terminals are also polled directly before the clock may jump.
    """

    def __init__(self):
        super().__init__()
        self.now_s = 0.0
        self._terminals = selectors.PollSelector()

    def register(self, fileobj, events, data=None):
        key = super().register(fileobj, events, data)
        if os.isatty(key.fd):
            self._terminals.register(key.fd, events)
        return key

    def unregister(self, fileobj):
        key = super().unregister(fileobj)
        if key.fd in self._terminals.get_map():
            self._terminals.unregister(key.fd)
        return key

    def select(self, timeout=None):
        if timeout is not None and len(self.get_map()) == 1:  # only the loop's own alarm clock, which need not ring
            self.now_s += timeout
            return []
        if self._terminals.get_map() and self._terminals.select(0):
            timeout = 0
        ready = super().select(None if timeout is None else 0)
        if not ready:
            self.now_s += timeout or 0
        return ready


class VirtualLoop(asyncio.SelectorEventLoop):
    def __init__(self):
        self._virtual = _Selector()
        super().__init__(self._virtual)
        self._clock_resolution = 1e-6  # a month of seconds cannot be counted in nanoseconds by a float

    def time(self):
        return self._virtual.now_s


def run(coroutine):
    with asyncio.Runner(loop_factory=VirtualLoop) as runner:
        return runner.run(coroutine)
