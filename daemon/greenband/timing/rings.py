"""The ring-and-barrier structure of a signal, and the orders in which it may run."""

from collections.abc import Iterable, Sequence
from functools import lru_cache
from itertools import product

from greenband.timing.fields import Rings, repeated

Pair = tuple[int, int]
MAX_SWAPPABLE = 6  # every order is examined, and there are 2 to this power


def phases_of(rings: Rings) -> list[int]:
    return [number for ring in rings for group in ring for number in group]


def barrier_groups(rings: Rings) -> list[list[tuple[int, ...]]]:
    """Between each barrier and the next, each ring's phases in order. Whatever holds no phase is left out."""
    return [[order for order in group if order] for group in zip(*rings, strict=True) if any(group)]


def check_rings(rings: Rings, swappable: Sequence[Pair]) -> None:
    """Raise ValueError unless the rings are a structure a controller can run."""
    if not phases_of(rings):
        raise ValueError("rings holds no phase")
    if len({len(ring) for ring in rings}) > 1:
        raise ValueError("rings must all have the same number of barrier groups; write [] for an empty one")
    if twice := repeated(phases_of(rings)):
        raise ValueError(f"rings lists phase {twice[0]} twice")
    groups = [sorted(group) for ring in rings for group in ring]
    for pair in swappable:
        if sorted(pair) not in groups:
            raise ValueError(f"swappable {list(pair)} is not a two-phase group of one ring in rings")
    if len(distinct_pairs(swappable)) > MAX_SWAPPABLE:
        raise ValueError(f"swappable lists more than {MAX_SWAPPABLE} pairs")


def distinct_pairs(swappable: Iterable[Pair]) -> list[Pair]:
    return sorted({(min(pair), max(pair)) for pair in swappable})


def swapped(rings: Rings, pairs: Iterable[Pair]) -> Rings:
    """The rings with each of the given two-phase groups reversed."""
    chosen = [set(pair) for pair in pairs]
    return tuple(tuple(group[::-1] if set(group) in chosen else group for group in ring) for ring in rings)


@lru_cache(maxsize=512)  # a city has few kinds of signal, and every pass of the daemon asks about each signal
def orders(rings: Rings, swappable: tuple[Pair, ...]) -> tuple[Rings, ...]:
    """Every order the swappable pairs allow, with the given one first."""
    choices = [((), (pair,)) for pair in distinct_pairs(swappable)]
    return tuple(swapped(rings, sum(chosen, ())) for chosen in product(*choices))


def reversed_pairs(old: Rings, new: Rings) -> list[Pair]:
    """The two-phase groups of `old` that `new` runs the other way round."""
    groups = {group for ring in new for group in ring}
    return [(group[0], group[1]) for ring in old for group in ring if len(group) == 2 and group[::-1] in groups]


def fits_within(rings: Rings, whole: Rings) -> bool:
    """Whether a controller laid out as `whole` can run these rings, by changing the order and omitting phases."""
    place_of = {
        n: (ring, barrier) for ring, groups in enumerate(whole) for barrier, group in enumerate(groups) for n in group
    }
    if not place_of.keys() >= set(phases_of(rings)):
        return False
    same_rings = all(place_of[n][0] == ring for ring, groups in enumerate(rings) for group in groups for n in group)
    barriers = [{place_of[n][1] for order in group for n in order} for group in barrier_groups(rings)]
    return same_rings and all(len(each) == 1 for each in barriers) and not repeated(map(min, barriers))


def describe(rings: Rings) -> str:
    """As on a timing sheet: `1 2 | 4 / 6 | 8`, with a bar for a barrier and a slash between rings."""
    return " / ".join(" | ".join(" ".join(map(str, group)) or "-" for group in ring) for ring in rings)
