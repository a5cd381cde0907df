"""A way to put one question to one controller, below any protocol's meaning."""

from collections.abc import Callable
from typing import Protocol, TypeVar

Answer = TypeVar("Answer")


class Channel(Protocol):
    @property
    def where(self) -> str:
        """The address, for messages."""

    async def ask(self, request: bytes, answer_in: Callable[[bytes], Answer | None], timeout_s: float) -> Answer:
        """Send once, and return the first reply that `answer_in` recognises.

        Raises TimeoutError if none comes, and any other OSError if the link itself is down.
        """

    def close(self) -> None: ...
