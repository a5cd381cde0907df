"""Telling when two spellings name the same street, or the same crossing."""

import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache
from itertools import permutations
from typing import NamedTuple

Crossing = Sequence[Sequence[str]]
"""The streets that meet, each with all the names that it goes by."""

_KINDS = {
    "ave": "av avn aven avenue",
    "blvd": "bl blv boul boulevard",
    "cir": "circle",
    "cres": "crescent",
    "ct": "court",
    "dr": "drv drive",
    "dwy": "drwy driveway",
    "expy": "expwy expressway",
    "fwy": "frwy freeway",
    "hwy": "highway",
    "ln": "lane",
    "pkwy": "pky pkway parkway",
    "pl": "place",
    "rd": "road",
    "st": "str street saint",
    "ter": "terr terrace",
    "tpke": "turnpike",
    "trl": "tr trail",
    "way": "wy",
}
COMPASS = {
    "n": "north",
    "s": "south",
    "e": "east",
    "w": "west",
    "ne": "northeast",
    "nw": "northwest",
    "se": "southeast",
    "sw": "southwest",
}
_OTHERS = {"ft": "fort", "i": "interstate", "mt": "mount", "rte": "rt route"}
_ORDINALS = "first second third fourth fifth sixth seventh eighth ninth tenth eleventh twelfth"
_SHORT_FORMS = {
    **{form: short for short, forms in (_KINDS | COMPASS | _OTHERS).items() for form in forms.split()},
    **{word: str(number) for number, word in enumerate(_ORDINALS.split(), 1)},
}
_ROUTE = re.compile(r"^(state |us )?(hwy|rte|sr|sh|us) (?=\d)")
_MEETS = re.compile(r"[&@]|\s(?:and|at|x|\+)\s", re.IGNORECASE)
_LONGEST_NAME = 200


class _Street(NamedTuple):
    name: str
    kind: str  # such as "ave"; empty if it is not said
    side: str  # of the town, such as "n"


def street_key(name: str) -> str:
    """The same for `North First Avenue`, `N 1st ave` and `N. 1ST AV.`."""
    return " ".join(_words(name)) or name


def same_street(one: str, other: str) -> bool:
    """`Grand` is `W Grand Ave`. But `7th St` is not `7th Ave`, and `N Main` is not `S Main`."""
    first, second = _parse(one), _parse(other)
    details = ((first.kind, second.kind), (first.side, second.side))
    return first.name == second.name != "" and all(a == b or not a or not b for a, b in details)


def cross_streets(name: str) -> Crossing:
    """From a name such as `Main St/SR 5 at Oak Ave`. It is empty unless two streets are named."""
    name = name[:_LONGEST_NAME]
    streets = _MEETS.split(name.replace("_", " "))
    if len(streets) == 1:
        streets = re.split(r"/|\s[-\u2013]+\s|_", name)
    names = [[alias.strip() for alias in re.split(r"[/()]", street) if _words(alias)] for street in streets]
    names = list(filter(None, names))
    return names if len(names) > 1 else []


def looks_like_crossing(text: str) -> bool:
    """For a text that may be anything: `Main & Oak` and `Main St at Oak` do, but `Rain at times` does not."""
    names = [name for street in cross_streets(text) for name in street]
    return bool(names) and ("&" in text or "@" in text or any(_parse(name).kind for name in names))


def same_crossing(one: Crossing, other: Crossing) -> bool:
    """Whether two streets of the one are two streets of the other, in either order."""
    pairs = [
        (first, second)
        for first, names in enumerate(one)
        for second, other_names in enumerate(other)
        if any(same_street(name, other_name) for name in names for other_name in other_names)
    ]
    return any(a[0] != b[0] and a[1] != b[1] for a, b in permutations(pairs, 2))


def finds(query: str, name: str) -> bool:
    """For a search: each word that was typed starts a word of the name, in any order and in any spelling."""
    words = {*_words(name), *_spelt_words(name)}
    words |= {form for form, short in _SHORT_FORMS.items() if short in words}
    typed = [word for word in _spelt_words(query) if word not in ("and", "at")]
    return all(_SHORT_FORMS.get(part, part) in words or any(word.startswith(part) for word in words) for part in typed)


def _spelt_words(name: str) -> list[str]:
    letters = unicodedata.normalize("NFKD", name[:_LONGEST_NAME].casefold())
    plain = "".join(char for char in letters if not unicodedata.combining(char) and char not in "'\u2019")
    return re.findall(r"\d+|[^\W\d_]+", re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", plain))


def _words(name: str) -> list[str]:
    return [_SHORT_FORMS.get(word, word) for word in _spelt_words(name)]


@lru_cache(maxsize=8192)
def _parse(name: str) -> _Street:
    words = _words(name)
    side = words.pop() if len(words) > 2 and words[-1] in COMPASS and words[-2] in _KINDS else ""
    kind = words.pop() if len(words) > 1 and words[-1] in _KINDS else ""
    if len(words) > 1 and words[0] in COMPASS:
        side = words.pop(0)
    return _Street(_ROUTE.sub("hwy ", " ".join(words)).replace(" ", ""), kind, side)
