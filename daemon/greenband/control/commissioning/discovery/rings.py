"""A controller's rings and barriers, from which phases may run together and from its sequence. Pure."""

from collections.abc import Mapping
from graphlib import CycleError, TopologicalSorter
from itertools import groupby, pairwise

from greenband.control.policy.tables.patterns import UnfitError
from greenband.timing.fields import Rings
from greenband_drivers.records import Tables

Barrier = frozenset[int]  # the phases between one barrier and the next


def rings_of(tables: Tables, running: int) -> Rings:
    """In the order of the running pattern. Raises UnfitError if its phases do not fall between common barriers."""
    if not tables.phases:
        raise UnfitError("has no phase enabled")
    row = tables.sequences.get(tables.sequence_numbers.get(running) or 1, ())
    listed = [phase for ring in row for phase in ring]
    in_order = sorted(tables.phases, key=lambda phase: (listed.index(phase) if phase in listed else len(listed), phase))
    ring_count = max(each.ring for each in tables.phases.values())
    orders = [[phase for phase in in_order if tables.phases[phase].ring == ring] for ring in range(1, ring_count + 1)]
    barrier_of = _barriers(tables)
    sorter: TopologicalSorter[Barrier] = TopologicalSorter(dict.fromkeys(barrier_of.values(), ()))
    for order in orders:
        for earlier, later in pairwise(barrier for barrier, _ in groupby(order, barrier_of.__getitem__)):
            sorter.add(later, earlier)
    try:
        barriers = list(sorter.static_order())
    except CycleError:
        raise UnfitError("has rings that do not cross their barriers together") from None
    return tuple(tuple(tuple(phase for phase in order if phase in barrier) for barrier in barriers) for order in orders)


def _barriers(tables: Tables) -> Mapping[int, Barrier]:
    """Phases that are linked by running together share a barrier group. So does a NEMA pair that runs with no other."""
    barrier_of = {phase: frozenset([phase]) for phase in sorted(tables.phases)}
    for phase in barrier_of:
        partner = phase + 1 if phase % 2 else phase - 1
        linked = _beside(tables, phase)
        if not linked and partner in barrier_of and not _beside(tables, partner):
            linked = {partner} if tables.phases[partner].ring == tables.phases[phase].ring else set()
        joined = barrier_of[phase].union(*(barrier_of[other] for other in linked))
        barrier_of.update(dict.fromkeys(joined, joined))
    return barrier_of


def _beside(tables: Tables, phase: int) -> set[int]:
    """If it does not say, the phases are taken to be numbered as NEMA numbers them."""
    row = tables.phases[phase]
    if row.concurrent is not None:
        return tables.phases.keys() & row.concurrent
    same_side = (other for other in tables.phases if _nema_barrier(other) == _nema_barrier(phase))
    return {other for other in same_side if tables.phases[other].ring != row.ring}


def _nema_barrier(phase: int) -> tuple[int, int]:
    return (phase - 1) // 8, (phase - 1) // 2 % 2
