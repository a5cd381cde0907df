"""An event loop whose clock jumps ahead whenever nothing is ready, so that days pass in seconds over real sockets."""

import asyncio
import selectors


class _Selector(selectors.DefaultSelector):
    def __init__(self, linger_s):
        super().__init__()
        self.now_s = 0.0
        self._linger_s = linger_s

    def select(self, timeout=None):
        if ready := super().select(self._linger_s if timeout else timeout):
            return ready
        self.now_s += timeout or 0
        return []


class VirtualLoop(asyncio.SelectorEventLoop):
    """Loopback delivers at once. A pseudo-terminal does not, so it needs a little real time, `linger_s`, to do so."""

    def __init__(self, linger_s=0.0):
        self._virtual = _Selector(linger_s)
        super().__init__(self._virtual)
        self._clock_resolution = 1e-6  # a month of seconds cannot be counted in nanoseconds by a float

    def time(self):
        return self._virtual.now_s


def run(coroutine, linger_s=0.0):
    with asyncio.Runner(loop_factory=lambda: VirtualLoop(linger_s)) as runner:
        return runner.run(coroutine)
