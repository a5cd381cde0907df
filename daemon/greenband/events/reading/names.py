"""What the columns of logs and detector tables are called, and how whole numbers are written in them."""

import csv
import re
import unicodedata
from collections.abc import Mapping, Sequence

DELIMITERS = ",;\t|"
SIGNAL = tuple(
    thing + ending
    for ending in ("identifier", "id", "number", "num", "no", "", "name")
    for thing in ("signal", "device", "location", "intersection", "controller", "site", "int", "node", "asset")
)
_WHOLE = re.compile(r"([+-]?[0-9]{1,18})(?:[.,]0*)?")


def squeezed(name: str) -> str:
    return re.sub(r"[\W_]", "", name.lower())


def find_columns(cells: Sequence[str], names: Mapping[str, Sequence[str]]) -> dict[str, int]:
    """The place of each column that is there. Of a column's names, the earlier are preferred."""
    headings = [squeezed(cell) for cell in cells]
    found = {key: [headings.index(name) for name in each if name in headings] for key, each in names.items()}
    return {key: places[0] for key, places in found.items() if places}


def split(line: str, delimiter: str) -> list[str]:
    if '"' not in line:
        return line.split(delimiter)
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return [line]


def whole(text: str) -> int:
    if match := _WHOLE.fullmatch(text.strip()):
        return int(match[1])
    raise ValueError("is not a whole number")


def signal_name(text: str) -> str:
    if not text.strip():
        raise ValueError("is empty")
    return re.sub(r"^(\d+)\.0$", r"\1", unicodedata.normalize("NFKC", text).strip())


def quoted(text: str) -> str:
    return f'"{text.strip()[:60]}"'
