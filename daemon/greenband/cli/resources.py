"""What the daemon's process asks of the system: files enough for its controllers, and no more memory than it uses."""

import ctypes
from collections.abc import Callable

_SPARE_FILES = 150  # for the journal, the solver's pipes and the console's clients
_M_ARENA_MAX = -8  # from glibc's malloc.h


def allow_open_files(controllers: int) -> None:
    """Each controller on the network has a socket of its own."""
    import resource  # here, so that the commands that need no controllers start on systems that lack it

    count = controllers + _SPARE_FILES
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if 0 <= soft < count and soft != hard:
        resource.setrlimit(resource.RLIMIT_NOFILE, (count if hard < 0 else min(count, hard), hard))


def share_one_heap() -> Callable[[], None]:
    """Returns a function that gives the heap's free memory back to the system. Call this before any thread starts.

    A city's delay model needs some 25 MB for a moment. Left to itself, glibc gives each thread a heap of its own, and
    keeps that much in every one that has run the model. Other C libraries are left alone.
    """
    libc = ctypes.CDLL(None)
    if not hasattr(libc, "malloc_trim"):
        return lambda: None
    libc.mallopt(_M_ARENA_MAX, 1)
    libc.malloc_trim.argtypes, libc.malloc_trim.restype = [ctypes.c_size_t], None
    return lambda: libc.malloc_trim(0)
