"""Telling when two spellings name the same street."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable

_SHORT_FORMS = {
    "av": "ave",
    "avenue": "ave",
    "boulevard": "blvd",
    "drive": "dr",
    "highway": "hwy",
    "lane": "ln",
    "parkway": "pkwy",
    "place": "pl",
    "road": "rd",
    "street": "st",
}


def street_key(name: str) -> str:
    """The same for `Grand Avenue`, `Grand ave` and `GRAND AVE.`."""
    return " ".join(_SHORT_FORMS.get(word, word) for word in re.findall(r"\w+", name.casefold())) or name


def crossing_name(approaches: Iterable[tuple[str, int]]) -> str:
    """Each street once, widest first, from the name and the lanes of each approach."""
    streets: defaultdict[str, Counter[str]] = defaultdict(Counter)
    for name, lanes in approaches:
        if name:
            streets[street_key(name)][name] += lanes
    return " & ".join(map(_best_spelling, sorted(streets.values(), key=lambda lanes: -lanes.total())))


def _best_spelling(lanes: Counter[str]) -> str:
    return max(lanes, key=lambda name: (sum(word.istitle() for word in name.split()), lanes[name]))
