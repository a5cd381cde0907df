"""Naming a signal for the streets that meet at it."""

from collections import Counter, defaultdict
from collections.abc import Iterable

from greenband.files.streets import street_key


def crossing_name(approaches: Iterable[tuple[str, int]]) -> str:
    """Each street once, widest first, from the name and the lanes of each approach."""
    streets: defaultdict[str, Counter[str]] = defaultdict(Counter)
    for name, lanes in approaches:
        if name:
            streets[street_key(name)][name] += lanes
    return " & ".join(map(_best_spelling, sorted(streets.values(), key=lambda lanes: -lanes.total())))


def _best_spelling(lanes: Counter[str]) -> str:
    return max(lanes, key=lambda name: (sum(word.istitle() for word in name.split()), lanes[name]))
