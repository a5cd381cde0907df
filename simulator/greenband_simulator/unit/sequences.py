"""Finding the barriers in a sequence row, and the consistency checks of NTCIP 1202 Annex B.

sequenceData has no barrier marker. Phases linked by phaseConcurrency form one barrier group, and a phase that runs
with no other is a group by itself.
"""

from itertools import groupby

from greenband_simulator.cabinet import Cabinet
from greenband_simulator.objects import catalogue as o
from greenband_simulator.objects.database import Database, Option

BarrierGroup = tuple[tuple[int, ...], ...]
"""For each ring, its phases between two barriers in running order."""


class ConsistencyError(ValueError):
    """The message is the standard's text for dbVerifyError."""


def enabled_phases(database: Database) -> dict[int, int]:
    """The ring of each phase in use."""
    rings = {phase: database.number(o.PHASE_RING, phase) for phase in range(1, database.max_phases + 1)}
    return {p: ring for p, ring in rings.items() if ring and database.number(o.PHASE_OPTIONS, p) & Option.ENABLED}


def verify(database: Database, cabinet: Cabinet) -> None:
    """Raise ConsistencyError unless every sequence row can run, but for those that never could."""
    for row in range(1, database.sizes.sequences + 1):
        if row not in database.faulty_rows or database.faulty_rows[row] != database.sequence(row):
            barrier_groups(database, cabinet, row)


def barrier_groups(database: Database, cabinet: Cabinet, row: int) -> list[BarrierGroup]:
    """The groups of a sequence row in running order."""
    ring_of = enabled_phases(database)
    concurrent = _concurrency(database, ring_of)
    group_of = _linked(concurrent)
    waiting = []
    for ring in range(1, database.max_rings + 1):
        runs = [(group, tuple(run)) for group, run in groupby(_order(database, ring_of, row, ring), group_of.get)]
        if len(runs) > len(dict(runs)):
            raise ConsistencyError(f"SEQ {row:02} RING SEQ FAULT")
        waiting.append(dict(runs))
    # Two groups with no ring in common could run in either order; the cabinet's own order settles it.
    place = {phase: k for ring in cabinet.rings for k, order in enumerate(ring) for phase in order}
    remaining = sorted(set(group_of.values()), key=lambda group: min((place.get(p, 0), p) for p in group))
    groups = []
    while remaining:
        ready = [group for group in remaining if all(next(iter(runs)) == group for runs in waiting if group in runs)]
        if not ready:
            raise ConsistencyError(f"SEQ {row:02} CG SEQ FAULT")
        remaining.remove(ready[0])
        groups.append(tuple(runs.pop(ready[0], ()) for runs in waiting))
    partly_concurrent = any(
        ring_of[other] != ring and other not in concurrent[phase]
        for phase, ring in ring_of.items()
        for other in group_of[phase]
    )
    if partly_concurrent or not groups:
        raise ConsistencyError(f"SEQ {row:02} SEQUENCING FAULT")
    return groups


def _concurrency(database: Database, ring_of: dict[int, int]) -> dict[int, set[int]]:
    concurrent = {phase: set(database.octets(o.CONCURRENCY, phase)) & ring_of.keys() for phase in ring_of}
    for phase, others in concurrent.items():
        if any(ring_of[other] == ring_of[phase] for other in others):
            raise ConsistencyError(f"PHASE {phase:02} CONCURRENCY FAULT")
        if any(phase not in concurrent[other] for other in others):
            raise ConsistencyError(f"PHASE {phase:02} MUTUAL FAULT")
    return concurrent


def _linked(concurrent: dict[int, set[int]]) -> dict[int, frozenset[int]]:
    group_of = {phase: frozenset([phase]) for phase in concurrent}
    for phase, others in concurrent.items():
        joined = group_of[phase].union(*(group_of[other] for other in others))
        group_of.update(dict.fromkeys(joined, joined))
    return group_of


def _order(database: Database, ring_of: dict[int, int], row: int, ring: int) -> list[int]:
    padding = {0, *database.idle_phases} - ring_of.keys()
    listed = [phase for phase in database.octets(o.SEQUENCE_DATA, row, ring) if phase not in padding]
    if len(set(listed)) < len(listed):
        raise ConsistencyError(f"SEQ {row:02} SAME PHASE FAULT")
    if any(database.number(o.PHASE_RING, phase) != ring for phase in listed):
        raise ConsistencyError(f"SEQ {row:02} RING {ring} FAULT")
    if any(phase not in listed for phase, its_ring in ring_of.items() if its_ring == ring):
        raise ConsistencyError(f"SEQ {row:02} RING {ring} PHS OMITTED")
    return [phase for phase in listed if phase in ring_of]
