"""The state folder: one daemon to a folder, and the files by which the commands speak to it."""

import fcntl
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from greenband.files.errors import FailureError, InputError
from greenband.files.text import write_text

_LOCK_TRIES = 20  # `status` holds the lock for an instant to see whether anyone else does


class StateFolder:
    """Requests are files that can be empty, since those can still be made on a full disk."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.status = path / "status.json"
        self.good_overrides = path / "overrides.good.toml"
        self.released = path / "released"  # stays until `greenband resume`
        self.reload = path / "reload.request"
        self.resume = path / "resume.request"
        self.rollback = path / "rollback.request"  # names a group; or, empty, means all

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Lock the folder itself, which needs no space and is let go however the process ends."""
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            descriptor = os.open(self.path, os.O_RDONLY | os.O_DIRECTORY)
        except OSError as error:
            raise InputError(self.path, f"cannot be used as the state folder: {error.strerror}") from None
        try:
            for _ in range(_LOCK_TRIES):
                with suppress(BlockingIOError):
                    fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
                    break
                time.sleep(0.01)
            else:
                raise FailureError(f"{self.path}: another Greenband daemon is using this state folder")
            yield
        finally:
            os.close(descriptor)

    @property
    def in_use(self) -> bool:
        descriptor = os.open(self.path, os.O_RDONLY)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except BlockingIOError:
            return True
        finally:
            os.close(descriptor)
        return False

    @property
    def has_request(self) -> bool:
        return any(os.access(request, os.F_OK) for request in (self.reload, self.resume, self.rollback))

    def ask(self, request: Path, text: str = "") -> None:
        if text:
            write_text(request, text)
        else:
            request.touch()

    def read(self, request: Path) -> str | None:
        """The text of a request, or None if there is none."""
        try:
            return request.read_text(encoding="utf-8", errors="replace")
        except OSError:
            return None

    def remove(self, request: Path) -> None:
        request.unlink(missing_ok=True)
