"""The state folder: one daemon to a folder, and the files by which the commands speak to it."""

import fcntl
import os
import stat
import time
from collections.abc import Iterable, Iterator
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
        self.approve = path / "approve.request"  # holds the plans themselves
        self.restore = path / "restore.request"  # names a signal
        self.previewed = path / "previewed.json"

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
            try:
                yield
            finally:
                self._hand_over(self.path.glob("*"))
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
        requests = (self.reload, self.resume, self.rollback, self.approve, self.restore)
        return any(os.access(request, os.F_OK) for request in requests)

    def ask(self, request: Path, text: str = "") -> None:
        if text:
            write_text(request, text)
        else:
            request.touch()
        self._hand_over([request])

    def read(self, request: Path) -> str | None:
        """The text of a request, or None if there is none."""
        try:
            return request.read_text(encoding="utf-8", errors="replace")
        except OSError:
            return None

    def remove(self, request: Path) -> None:
        request.unlink(missing_ok=True)

    def _hand_over(self, paths: Iterable[Path]) -> None:
        """What `sudo greenband` leaves must stay usable by the service. Links are never followed or given away."""
        for path in paths if os.geteuid() == 0 else ():
            with suppress(OSError):
                owner = self.path.stat()
                descriptor = os.open(path, os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK)
                try:
                    found = os.fstat(descriptor)
                    if found.st_uid == 0 != owner.st_uid and found.st_nlink == 1 and stat.S_ISREG(found.st_mode):
                        os.fchown(descriptor, owner.st_uid, owner.st_gid)
                finally:
                    os.close(descriptor)
