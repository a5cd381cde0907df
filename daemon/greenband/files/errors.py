"""The errors that a command reports without a traceback: bad input exits with status 2, a failure with 1."""

from pathlib import Path


class InputError(Exception):
    """Something wrong in a user's file or arguments. Each line names the source, the place and the cause."""

    def __init__(self, source: Path | str, *faults: str) -> None:
        super().__init__(source, *faults)
        self.source = source
        self.faults = faults

    def __str__(self) -> str:
        return "\n".join(f"{self.source}: {fault}" for fault in self.faults)


class FailureError(Exception):
    """The input was fine, but the job could not be done."""
