"""Following overrides.toml as it is edited. The last good version stays in force, across restarts too."""

from contextlib import suppress
from pathlib import Path

from greenband.files.errors import InputError
from greenband.files.text import read_text, write_text
from greenband.site.load import Config, overrides_text
from greenband.site.overrides import Override, parse_overrides

_LOOKS_AT_A_FILE, _LOOKS_AT_NOTHING = 2, 5  # an editor empties or removes the file on its way to saving it


class OverridesWatch:
    def __init__(self, config: Config, good_copy: Path) -> None:
        """Raises InputError if the file is broken and no good version is known."""
        self._path, self._site, self._good_copy = config.overrides_path, config.site, good_copy
        self.entries: tuple[Override, ...] = ()
        self.fault: str | None = None
        self._signature = self._stat()
        self._looks = _LOOKS_AT_NOTHING
        self._unsaved: str | None = None
        if error := self._read():
            try:
                self.entries = parse_overrides(read_text(good_copy), good_copy, self._site)
            except InputError:
                raise error from None

    def look(self) -> bool:
        """Read the file once it has changed and then stayed as it is. True if it was read."""
        self._save()
        if (signature := self._stat()) != self._signature:
            self._signature, self._looks = signature, 0
        self._looks += 1
        if self._looks == (_LOOKS_AT_A_FILE if signature and signature[0] else _LOOKS_AT_NOTHING):
            self._read()
            return True
        return False

    def _read(self) -> InputError | None:
        try:
            text = overrides_text(self._path)
            self.entries, self.fault = parse_overrides(text, self._path, self._site), None
        except InputError as error:
            self.fault = "; ".join(error.faults)
            return error
        self._unsaved = text
        self._save()
        return None

    def _save(self) -> None:
        if self._unsaved is not None:
            with suppress(OSError):  # tried again at every look
                write_text(self._good_copy, self._unsaved)
                self._unsaved = None

    def _stat(self) -> tuple[int, ...] | None:
        try:
            stat = self._path.stat()
        except OSError:
            return None
        return stat.st_size, stat.st_mtime_ns, stat.st_ctime_ns, stat.st_ino
