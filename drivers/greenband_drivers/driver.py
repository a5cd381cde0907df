"""The one interface that every protocol provides."""

import os
from collections.abc import Awaitable, Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

from greenband_drivers.channel import Answer
from greenband_drivers.points import Point, Value


class DriverError(Exception):
    """An exchange with a controller failed. The message never holds a secret."""


class UnreachableError(DriverError):
    """There was no answer. A write may or may not have taken effect."""


class RefusedError(DriverError):
    """The controller answered, but not with what was asked for."""

    def __init__(self, message: str, repeated: bool = False) -> None:
        super().__init__(message)
        self.repeated = repeated  # the request was sent more than once, so an earlier copy may have been obeyed


class Driver(Protocol):
    async def read(self, points: Sequence[Point]) -> dict[Point, Value]:
        """The values, asked for in order. An optional item that the controller lacks is left out."""

    async def write(self, values: Mapping[Point, Value]) -> None:
        """Write in order, perhaps in several requests. An acknowledgement does not prove that a value was kept."""

    def close(self) -> None: ...


@dataclass
class Patience:
    """How long and how often to ask. A controller that has gone silent gets few tries, to spare a shared line."""

    timeout_s: float = 1.0
    retries: int = 10
    silent: bool = False

    @property
    def attempts(self) -> int:
        return 1 + (min(self.retries, 1) if self.silent else self.retries)

    async def persist(self, attempt: Callable[[], Awaitable[Answer]], where: str, check: str) -> tuple[Answer, bool]:
        """The first answer, and whether it took more than one attempt. `check` is what to suspect after silence."""
        cause = ""
        for count in range(self.attempts):
            try:
                answer = await attempt()
            except TimeoutError:
                cause = f"timed out; check {check}"
            except OSError as error:
                cause = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror or str(error)
            else:
                self.silent = False
                return answer, count > 0
        raise self.give_up(where, cause)

    def give_up(self, where: str, cause: str) -> UnreachableError:
        self.silent = True
        return UnreachableError(f"no answer from {where}: {cause}")
