"""Text files as editors really save them, and writing that never leaves half a file."""

import codecs
import os
import re
import shutil
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from greenband.files.errors import InputError

MAX_FILE_BYTES = 20_000_000
MAX_UTDF_BYTES = 100_000_000
_SYNCHRO_PROJECTS = (".syn", ".sy7", ".sy6")
_CONTROL = re.compile(rb"[\x00-\x08\x0e-\x19]")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),  # before UTF-16, whose mark it starts with
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
    (codecs.BOM_UTF8, "utf-8"),
)


def read_text(path: Path, most_bytes: int = MAX_FILE_BYTES) -> str:
    """The file's text with plain newlines, from UTF-8, UTF-16, UTF-32 or Windows-1252."""
    return decode(read_bytes(path, most_bytes), path)


def read_bytes(path: Path, most_bytes: int = MAX_FILE_BYTES) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(most_bytes + 1)
    except OSError as error:
        raise InputError(path, f"cannot be read: {error.strerror}") from None
    if len(data) > most_bytes:
        raise InputError(path, f"is larger than the limit of {most_bytes // 1_000_000} MB")
    return data


def decode(data: bytes, path: Path) -> str:
    """The text of a file's bytes, with plain newlines."""
    return SavedText.of(data, path).text.replace("\r\n", "\n").replace("\r", "\n")


@dataclass(frozen=True)
class SavedText:
    """A file's text with its own line endings, and what it takes to save another text in the same way."""

    text: str
    encoding: str
    byte_order_mark: str
    end_mark: str  # the Ctrl-Z of DOS

    @classmethod
    def of(cls, data: bytes, path: Path) -> "SavedText":
        if data.startswith(b"PK\x03\x04"):
            advice = "save it as CSV, or unpack it"
            raise InputError(path, f"is not a text file, but a workbook or a zip archive; {advice}")
        if data.startswith(b"Salted__") or path.suffix.lower() in _SYNCHRO_PROJECTS:
            advice = "open it in Synchro, and write a combined UTDF file"
            raise InputError(path, f"looks like a Synchro project file; {advice}")
        encoding = _encoding(data)
        if encoding in ("utf-8", "cp1252") and len(_CONTROL.findall(data[:4096])) > len(data[:4096]) / 20:
            raise InputError(path, "is not a text file")
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError as error:
            line = data.count(b"\n", 0, error.start) + 1
            raise InputError(path, f"line {line}: this is not {encoding} text; save the file as UTF-8") from None
        if "\0" in text:
            raise InputError(path, "is not a text file")
        start, end = "\ufeff" * text.startswith("\ufeff"), "\x1a" * text.endswith("\x1a")
        return cls(text.removeprefix(start).removesuffix(end), encoding, start, end)

    def encode(self, text: str) -> bytes:
        """A character that the encoding lacks becomes an escape, such as TOML reads."""
        return (self.byte_order_mark + text + self.end_mark).encode(self.encoding, "backslashreplace")


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    if b"\0" in data[:2]:  # every format here starts with an ASCII character
        return "utf-16-be" if data[0] == 0 else "utf-16-le"
    # Windows-1252 text hardly ever holds a valid UTF-8 sequence, so a file with mostly valid ones is damaged UTF-8.
    as_utf8 = data.decode("utf-8", "replace")
    damaged = as_utf8.count("\ufffd") - data.count("\ufffd".encode())
    accented = len(as_utf8) - len(as_utf8.encode("ascii", "ignore")) - damaged
    return "cp1252" if damaged > accented else "utf-8"


def write_text(path: Path, text: str) -> None:
    write_bytes(path, text.encode())


def write_bytes(path: Path, data: bytes, like: Path | None = None) -> None:
    """Replace the file in one step, so that a crash or a full disk leaves the old one whole.

    With `like`, whoever may read that file may read this one, and nobody else.
    """
    draft = path.with_name(f".{path.name}.{os.getpid()}.tmp")
    try:
        draft.unlink(missing_ok=True)
        with draft.open("xb") as file:  # never through a link that someone has left there
            if like:
                copy_owner(like, draft)
                shutil.copymode(like, draft)
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:
        error.filename = str(path)  # the draft's name would mean nothing to the user
        raise
    finally:
        with suppress(OSError):
            draft.unlink()


def copy_owner(like: Path, path: Path) -> None:
    """Only root can give a file away. Anyone else keeps the group, through which the daemon reads its site."""
    status = like.stat()
    os.chown(path, status.st_uid if os.geteuid() == 0 else -1, status.st_gid)
