"""A controller's actuation and crossings in one pattern, as a problem file would give them. Pure."""

from collections.abc import Collection

from greenband.site.controllers import SiteSignal
from greenband.timing.actuation import MAX_EXTENSION_S, ActuatedPhase, Actuation, Crossing, Recall
from greenband_drivers.records import (
    FLOATING,
    MAX_RECALL_MODES,
    MIN_RECALL_MODES,
    PED_RECALL_MODES,
    Pattern,
    Split,
    Tables,
)

_MOST_S = 255  # that NTCIP holds


def actuation_of(tables: Tables, pattern: Pattern, served: Collection[int]) -> Actuation | None:
    """None if it is pretimed in this pattern, or does not say how it is actuated."""
    if not tables.actuation.phases:
        return None
    phases = {number: _actuated(tables, number, pattern.splits[number]) for number in served}
    if all(phase.recall == "maximum" for phase in phases.values()):
        return None
    return Actuation(
        force_offs="floating" if tables.actuation.force_mode == FLOATING else "fixed",
        phases={number: phase for number, phase in phases.items() if not _is_pretimed(phase)},
    )


def crossings_of(signal: SiteSignal, tables: Tables, served: Collection[int]) -> dict[int, Crossing]:
    rows = {number: tables.phases[number] for number in served}
    return {
        number: Crossing(
            walk_s=_within(row.walk_s, _MOST_S),
            dont_walk_s=_within(row.crossing_s - row.walk_s, _MOST_S),
            calls_ph=signal.pedestrian_calls_ph.get(number, 0.0),
        )
        for number, row in rows.items()
        if row.crossing_s
    }


def _actuated(tables: Tables, number: int, split: Split) -> ActuatedPhase:
    row = tables.actuation.phases[number]
    return ActuatedPhase(
        min_green_s=_within(tables.phases[number].min_green_s, _MOST_S),
        extension_s=_within(row.passage_s, MAX_EXTENSION_S),
        max_green_s=None if split.coordinated else row.maximum_s,
        recall=_recall(tables, number, split.mode),
        dual_entry=row.dual_entry,
    )


def _recall(tables: Tables, number: int, split_mode: int) -> Recall:
    """Of the recalls that the phase's options and its split mode give it, the one that holds it longest."""
    row = tables.actuation.phases[number]
    if row.max_recall or split_mode in MAX_RECALL_MODES:
        return "maximum"
    if tables.phases[number].always_walks or split_mode in PED_RECALL_MODES:
        return "pedestrian"
    return "minimum" if row.min_recall or split_mode in MIN_RECALL_MODES else "none"


def _is_pretimed(phase: ActuatedPhase) -> bool:
    """On maximum recall with nothing else set, which is what a phase that is not listed stands for."""
    return phase.recall == "maximum" and not (phase.extension_s or phase.dual_entry) and phase.max_green_s is None


def _within(seconds: float, most_s: float) -> float:
    """These times serve only the prediction, so one that is out of range must not make a controller unfit."""
    return min(max(seconds, 0), most_s)
