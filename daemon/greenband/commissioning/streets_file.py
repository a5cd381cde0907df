"""The spreadsheet from which `discover` starts: a row for each stop line, in outbound order."""

import csv
import io
import re
from dataclasses import dataclass, field
from difflib import get_close_matches
from pathlib import Path
from typing import Any, NamedTuple
from unicodedata import normalize

from pydantic import ValidationError

from greenband.files.documents import faults
from greenband.files.errors import InputError
from greenband.files.numbers import mark_in, parse_number
from greenband.files.text import read_text
from greenband.site.connection import SECRETS, Connection

_NEEDED = (("street",), ("signal",), ("address",), ("distance_m", "distance_ft"), ("speed_kmh", "speed_mph"))
_PHASES = ("outbound_phase", "inbound_phase")
_CONNECTION = Connection.model_fields.keys() - {"host", "device", "missing_objects"}
_KNOWN = {*(name for names in _NEEDED for name in names), "name", *_PHASES, *_CONNECTION}
_NUMBERS = ("port", "baud", "stop_bits", "drop", "timeout_s", "retries", "values_per_request", "max_request_id")
_LIMITS = {"distance_m": (1, 50_000), "distance_ft": (3, 164_000), "speed_kmh": (5, 200), "speed_mph": (4, 124)}
_WITH_PORT = re.compile(r"(?:\[(?P<bracketed>.+)]|(?P<plain>[^:]+))(?::(?P<port>\d+))?")
_HEADING = re.compile(r'(^|[,;\t])[ "]*signal[ "]*([,;\t]|$)', re.IGNORECASE)
_LONGEST_NAME = 200


class Stop(NamedTuple):
    signal: str
    distance: float | None  # from the stop line before, in the file's units
    speed: float | None
    phases: tuple[int | None, int | None]  # outbound and inbound, where they are given


@dataclass
class Streets:
    distance_unit: str  # m or ft
    speed_unit: str  # kmh or mph
    stops: dict[str, list[Stop]] = field(default_factory=dict)  # by street
    signals: dict[str, dict[str, Any]] = field(default_factory=dict)  # by id: its keys in the site
    ignored: list[str] = field(default_factory=list)  # columns


def read_streets(path: Path) -> Streets:
    (heading_line, headings), *rows = _rows(path)
    columns = [re.sub(r"[^a-z0-9]+", "_", each.lower().replace("km/h", "kmh")).strip("_") for each in headings]
    _check_columns(path, heading_line, columns)
    streets = Streets("ft" if "distance_ft" in columns else "m", "mph" if "speed_mph" in columns else "kmh")
    streets.ignored = [
        heading for heading, column in zip(headings, columns, strict=True) if column not in {*_KNOWN, ""}
    ]
    measures = (cell for _, cells in rows for column, cell in zip(columns, cells, strict=False) if column in _LIMITS)
    decimal_mark, street = next(filter(None, map(mark_in, measures)), "."), ""
    for line, cells in rows:
        row = {column: cell for column, cell in zip(columns, cells, strict=False) if cell and column in _KNOWN}
        try:
            if any(cells[len(columns) :]):
                raise ValueError("it has more cells than there are headings; put a name that holds a comma in quotes")
            street = row.setdefault("street", street)  # a merged cell fills only its first row
            _add(streets, row, decimal_mark, path.parent)
        except ValueError as error:
            raise InputError(path, f"line {line}: {error}") from None
    if not streets.stops:
        raise InputError(path, "has headings, but no rows")
    if short := [name for name, stops in streets.stops.items() if len(stops) < 2]:
        raise InputError(path, f'street "{short[0]}" has only one row; a street needs two signals, under one spelling')
    return streets


def _rows(path: Path) -> list[tuple[int, list[str]]]:
    """Each row that is not empty or a comment, with its line."""
    text = re.sub(r"\A\"?sep=.\"?[,;\t]*\n", "\n", read_text(path))
    heading = next((line for line in text.splitlines() if _HEADING.search(line) and line.lstrip()[:1] != "#"), "")
    reader = csv.reader(io.StringIO(text), delimiter=max(",;\t", key=heading.count), skipinitialspace=True)
    try:
        rows = [
            (reader.line_num, [normalize("NFC", cell).replace("\xa0", " ").strip() for cell in cells])
            for cells in reader
        ]
    except csv.Error as error:
        raise InputError(path, f"line {reader.line_num}: {error}") from None
    rows = [(line, cells) for line, cells in rows if any(cells) and not (cells[0][:1] == "#" and not any(cells[1:]))]
    if not rows:
        raise InputError(path, "is empty")
    first = next((n for n, (_, cells) in enumerate(rows) if "signal" in map(str.lower, cells)), 0)  # below any title
    return rows[first:]


def _check_columns(path: Path, line: int, columns: list[str]) -> None:
    for names in _NEEDED:
        if not (given := [column for column in columns if column in names]):
            nearest = get_close_matches(names[0], set(columns) - _KNOWN, n=1)
            hint = f'; is it "{nearest[0]}"?' if nearest else ""
            raise InputError(path, f"line {line}: there is no column {' or '.join(names)}{hint}")
        if len(given) > 1:
            raise InputError(path, f"line {line}: give only one column {' or '.join(names)}")
    if secrets := SECRETS.keys() & columns:
        raise InputError(
            path, f"line {line}: {min(secrets)} is a password; put it in a file, named in {min(secrets)}_file"
        )


def _add(streets: Streets, row: dict[str, str], decimal_mark: str, folder: Path) -> None:
    for column in ("street", "signal"):
        if not row.get(column):
            raise ValueError(f"{column} is empty")
    if too_long := [column for column in ("street", "signal", "name") if len(row.get(column, "")) > _LONGEST_NAME]:
        raise ValueError(f"{too_long[0]} is longer than {_LONGEST_NAME} characters")
    key, stops = row["signal"], streets.stops.setdefault(row["street"], [])
    keys = streets.signals.setdefault(key, {})
    for name, value in _site_keys(row, decimal_mark, folder).items():
        if keys.setdefault(name, value) != value and name != "name":
            raise ValueError(f'signal "{key}" has {name} {value} here, but {keys[name]} in an earlier row')
    if not keys.keys() & {"host", "device"}:
        raise ValueError(f'signal "{key}" has no address')
    _check_connection(keys)
    columns = (f"distance_{streets.distance_unit}", f"speed_{streets.speed_unit}")
    distance, speed = (_measure(row, column, decimal_mark) for column in columns) if stops else (None, None)
    if not stops and parse_number(row.get(columns[0], ""), decimal_mark):
        if alike := get_close_matches(row["street"], streets.stops.keys() - {row["street"]}, n=1, cutoff=0.8):
            raise ValueError(f'"{row["street"]}" starts a new street, yet has a distance; did you mean "{alike[0]}"?')
        raise ValueError(f"{columns[0]} must be empty in a street's first row: each is measured from the row before")
    outbound, inbound = (_phase(row, column) for column in _PHASES)
    stops.append(Stop(key, distance, speed, (outbound, inbound)))


def _site_keys(row: dict[str, str], decimal_mark: str, folder: Path) -> dict[str, Any]:
    keys: dict[str, Any] = {column: cell for column, cell in row.items() if column in {"name", *_CONNECTION}}
    for column, cell in keys.items():
        if column in _NUMBERS and (number := parse_number(cell, decimal_mark)) is not None:
            keys[column] = int(number) if number.is_integer() else number
        elif column.endswith("_file") or column == "register_map":
            keys[column] = str((folder / cell).absolute())
        elif column in ("protocol", "parity", "any_reply_port"):
            keys[column] = {"true": True, "false": False}.get(cell.lower(), cell.lower())
    if (address := row.get("address", "")).startswith("/"):
        return {"protocol": "ntcip-serial"} | keys | {"device": address}
    if parts := _WITH_PORT.fullmatch(address):
        return (
            keys
            | {"host": parts["bracketed"] or parts["plain"]}
            | ({"port": int(parts["port"])} if parts["port"] else {})
        )
    return keys | ({"host": address} if address else {})


def _check_connection(keys: dict[str, Any]) -> None:
    given = {key: value for key, value in keys.items() if key != "name"}
    try:
        Connection.model_validate(given).check_complete()
    except ValidationError as error:
        raise ValueError(faults(Connection, given, error)[0].replace("host:", "address:", 1)) from None


def _measure(row: dict[str, str], column: str, decimal_mark: str) -> float:
    least, most = _LIMITS[column]
    number = parse_number(row.get(column, ""), decimal_mark)
    if number is None or not least <= number <= most:
        found = f'"{row[column]}"' if column in row else "empty"
        raise ValueError(
            f"{column} must be a number from {least} to {most}, for the link from the row before; it is {found}"
        )
    return number


def _phase(row: dict[str, str], column: str) -> int | None:
    number = parse_number(row[column], ".") if column in row else None
    if column in row and not (number and number.is_integer() and 1 <= number <= 255):
        raise ValueError(f'{column} must be a phase number, not "{row[column]}"')
    return int(number) if number else None
