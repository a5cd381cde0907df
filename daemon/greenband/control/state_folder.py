"""The state folder: one daemon to a folder, and the files by which the commands speak to it."""

import fcntl
import json
import os
import re
import stat
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from greenband.files.errors import FailureError, InputError
from greenband.files.text import write_text

_LOCK_TRIES = 20  # `status` holds the lock for an instant to see whether anyone else does


class FolderInUseError(FailureError):
    pass


class StateFolder:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.status = path / "status.json"
        self.good_overrides = path / "overrides.good.toml"
        self.intent = path / "intent.json"
        self.site_path = path / "last-site.json"  # of the last run, for a command that finds no daemon running
        self.previewed = path / "previewed.json"
        self.released = path / "released"  # stays until `greenband resume`
        self.reload = path / "reload.request"
        # Earlier releases left requests in these, and they are still taken.
        self.resume = path / "resume.request"
        self.rollback = path / "rollback.request"  # names a group; or, empty, means all
        self.approve = path / "approve.request"  # holds the plans themselves
        self.restore = path / "restore.request"  # names a signal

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
                raise FolderInUseError(f"{self.path}: another Greenband daemon is using this state folder")
            try:
                yield
            finally:
                self._hand_over(self.path.glob("*"))
        finally:
            os.close(descriptor)

    @property
    def in_use(self) -> bool:
        return is_locked(self.path)

    @property
    def has_request(self) -> bool:
        return any(self.path.glob("*.request"))

    def write(self, path: Path, text: str = "") -> None:
        """The file will outlast a power cut. An empty one can still be made on a full disk."""
        if text:
            write_text(path, text)
        else:
            path.touch()
        self._hand_over([path])
        descriptor = os.open(self.path, os.O_RDONLY)
        with suppress(OSError):  # not every file system can
            os.fsync(descriptor)
        os.close(descriptor)

    def ask(self, request: Path, text: str = "") -> None:
        """The name that `write` had in earlier releases."""
        self.write(request, text)

    def read(self, request: Path) -> str | None:
        """None if there is no such file to be read."""
        try:
            return request.read_text(encoding="utf-8", errors="replace")
        except OSError:
            return None

    def remove(self, request: Path) -> None:
        if os.access(request, os.F_OK):
            request.unlink(missing_ok=True)

    def last_site(self) -> Path | None:
        """The site file of the last run. Earlier releases named it only in the status, which may be cut short."""
        for text in (self.read(self.site_path), self.read(self.status)):
            if named := re.search(r'"config": ?("(?:[^"\\]|\\.)*")', text or ""):
                with suppress(ValueError):
                    return Path(json.loads(named[1]))
        return None

    def note_site(self, site_path: Path) -> None:
        with suppress(OSError):
            if self.read(self.site_path) != (text := json.dumps({"config": str(site_path.absolute())})):
                self.write(self.site_path, text)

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


def is_locked(path: Path) -> bool:
    try:
        descriptor = os.open(path, os.O_RDONLY)
    except FileNotFoundError:
        return False
    try:
        fcntl.flock(descriptor, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except BlockingIOError:
        return True
    finally:
        os.close(descriptor)
    return False
