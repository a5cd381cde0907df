"""A way to have one SNMP request answered, whatever the version."""

from collections.abc import Callable
from typing import Protocol

from greenband_drivers.ntcip.snmp import Message


class Session(Protocol):
    @property
    def write_advice(self) -> str:
        """What to check when a SET is denied."""

    async def exchange(self, request: Message, answers: Callable[[Message], bool]) -> tuple[Message, bool]:
        """The first reply that `answers` accepts, and whether more than one copy of the request may have been obeyed.

        The session fills in the community and the version. Raises UnreachableError.
        """
