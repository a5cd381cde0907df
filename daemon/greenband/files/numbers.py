"""Numbers as Synchro and spreadsheets write them."""

import re
from functools import lru_cache

_PLAIN = re.compile(r"[+-]?(\d{1,12}(\.\d{0,20})?|\.\d{1,20})([eE][+-]?\d{1,2})?", re.ASCII)
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}([,' \u00a0\u202f\u2019]\d{3})+(\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}([.' \u00a0\u202f\u2019]\d{3})+(,\d*)?"),
}
_FRACTION = re.compile(r"\d([.,])\d\d?$")


@lru_cache(maxsize=4096)  # a city's file has few different cells
def parse_number(text: str, decimal_mark: str) -> float | None:
    """The value of a cell, or None if it is no number. The star that marks a user's override is dropped."""
    text = text.removeprefix("'").removeprefix("*").strip().replace("\u2212", "-")
    if _GROUPED[decimal_mark].fullmatch(text):
        text = re.sub(rf"[^\d{decimal_mark}+-]", "", text)
    text = text.replace(",", ".")
    return float(text) if _PLAIN.fullmatch(text) else None


def mark_in(text: str) -> str | None:
    """The decimal mark that a cell proves. Three digits after a mark prove nothing: they may be thousands."""
    match = _FRACTION.search(text)
    return match[1] if match else None
