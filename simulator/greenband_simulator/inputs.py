"""Reading problem and scenario files, and saying in one line what is wrong with one."""

import codecs
import json
import re
import tomllib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import UTC, tzinfo
from functools import partial
from pathlib import Path
from typing import Annotated, Any, TypeVar
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pydantic import BaseModel, BeforeValidator, ValidationError
from tzlocal import get_localzone

_Model = TypeVar("_Model", bound=BaseModel)
_MOST_BYTES = 100_000_000
_MOST_DEPTH = 32
_TOO_DEEP = "lists and tables are nested too deep"
_TEXT_OR_COMMENT = re.compile(
    r""" "{3}.*?(?:"{3,5}|\Z) | '{3}.*?(?:'{3,5}|\Z) | "[^"\n]*"? | '[^'\n]*'? | \#.*?$ """,
    re.DOTALL | re.MULTILINE | re.VERBOSE,
)
_LONG_KEY = re.compile(rf"(?:\.[ \t]*[\w-]+[ \t]*){{{_MOST_DEPTH}}}")
_PLAINLY = {
    "extra_forbidden": "unknown key",
    "missing": "is missing",
    "model_type": "should be a table of keys",
    "tuple_type": "should be a list",
    "frozen_set_type": "should be a list",
    "union_tag_invalid": "kind should be one of {expected_tags}, not {tag!r}",
    "union_tag_not_found": "kind is missing",
}

SignalId = Annotated[str, BeforeValidator(lambda value: str(value) if type(value) is int else value)]
"""Synchro numbers its signals, and people leave the quotes off."""


class InputError(ValueError):
    """A problem or a scenario cannot be simulated. The message gives the place and the cause."""


@contextmanager
def within(place: object) -> Iterator[None]:
    """Put `place` before the message of any ValueError raised inside."""
    try:
        yield
    except ValueError as error:
        raise InputError(f"{place}: {error}") from None


def find_zone(zone: tzinfo | str | None) -> tzinfo:
    """The zone of that name, or the machine's."""
    if isinstance(zone, tzinfo):
        return zone
    try:
        return (get_localzone() or UTC) if zone is None else ZoneInfo(zone)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        what = "the machine's time zone" if zone is None else repr(zone)
        raise InputError(f"{what} is not known; give a name such as America/Phoenix") from None


def read_json(path: Path) -> Any:
    if path.suffix.lower() == ".csv":
        raise InputError(f"{path}: give a problem file; `greenband import` makes them from a UTDF file")
    return _read(path, "JSON", partial(json.loads, parse_float=_number))


def read_toml(path: Path) -> Any:
    return _read(path, "TOML", _parse_toml)


def _parse_toml(text: str) -> Any:
    if line := _line_of_long_key(text):
        raise ValueError(f"{_TOO_DEEP} (at line {line})")
    return tomllib.loads(text, parse_float=_number)


def _line_of_long_key(text: str) -> int | None:
    """Looked for before parsing, since the parser's memory grows with the square of a key's dotted parts."""
    unescaped = text.replace("\\\\", "_").replace('\\"', "_")
    bare = _TEXT_OR_COMMENT.sub(lambda found: "_" + "\n" * found[0].count("\n"), unescaped)
    key = _LONG_KEY.search(bare)
    return bare.count("\n", 0, key.start()) + 1 if key else None


def _number(text: str) -> float:
    value = float(text)
    return int(value) if value.is_integer() and abs(value) < 2**53 else value


def _read(path: Path, language: str, parse: Callable[[str], Any]) -> Any:
    try:
        with path.open("rb") as file:
            data = file.read(_MOST_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    if len(data) > _MOST_BYTES:
        raise InputError(f"{path}: is over {_MOST_BYTES // 10**6} MB")
    try:
        return parse(_decode(data).replace("\r\n", "\n").replace("\r", "\n").removesuffix("\x1a"))
    except UnicodeDecodeError:
        raise InputError(f"{path}: is not text in a known encoding; save it as UTF-8") from None
    except RecursionError:
        raise InputError(f"{path}: {_TOO_DEEP}") from None
    except ValueError as error:
        raise InputError(f"{path}: not valid {language}: {error}") from None


def _decode(data: bytes) -> str:
    encoding = json.detect_encoding(data)  # goes by the byte-order mark or the zero bytes, so it suits TOML too
    try:
        return data.decode(encoding)
    except UnicodeDecodeError:
        if not encoding.startswith("utf-8"):
            raise
        return data.removeprefix(codecs.BOM_UTF8).decode("cp1252")


def checked(model: type[_Model], data: Any) -> _Model:
    """The data as a model, or an InputError about its first mistake."""
    try:
        return model.model_validate(data)
    except ValidationError as error:
        # A misspelt key is also a missing one, and the misspelling is the more useful to hear of.
        mistake = min(error.errors(), key=lambda found: found["type"] != "extra_forbidden")
    cause = mistake["msg"].removeprefix("Value error, ").removeprefix("Input ")
    if mistake["type"] in _PLAINLY:
        cause = _PLAINLY[mistake["type"]].format_map(mistake.get("ctx", {}))
    if mistake["type"] not in ("extra_forbidden", "value_error") and isinstance(mistake["input"], str | int | float):
        cause += f", not {mistake['input']!r:.40}"
    place = ".".join(f"#{step + 1}" if isinstance(step, int) else step for step in mistake["loc"])
    raise InputError(f"{place.replace('.#', ' #')}: {cause}" if place else cause)
