"""Wording that messages and notes share."""

from collections.abc import Iterable, Sequence
from itertools import groupby

_MOST_NAMED = 12


def listed(items: Sequence[object]) -> str:
    """As in `3, 7, 9`. A long list ends with how many more there are."""
    text = ", ".join(map(str, items[:_MOST_NAMED]))
    return text if len(items) <= _MOST_NAMED else f"{text} and {len(items) - _MOST_NAMED} more"


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"


def printable(text: str) -> str:
    """The text with control characters written out, so that a name cannot drive the terminal."""
    return "".join(char if char.isprintable() else char.encode("unicode_escape").decode() for char in text)


def ranges(numbers: Iterable[int]) -> str:
    """As in `2, 5-9`."""
    runs = ([n for _, n in run] for _, run in groupby(enumerate(sorted(numbers)), lambda pair: pair[1] - pair[0]))
    return ", ".join(f"{run[0]}-{run[-1]}" if run[1:] else str(run[0]) for run in runs)
