"""The timing sheet: what to enter at each controller, beside what it holds now."""

from dataclasses import dataclass

from greenband.report.retiming import Retiming
from greenband.timing.problem import Signal
from greenband.timing.rings import describe, reversed_pairs

_EVENTS = {
    "green_start": "Start of {}green",
    "green_end": "End of {}green",
    "yellow_end": "End of {}yellow",
    "red_end": "End of {}red",
}


@dataclass(frozen=True)
class SheetRow:
    id: str
    name: str
    reference: str
    cycle_was_s: float
    cycle_s: float
    offset_was_s: float
    offset_s: float
    sequence_was: str
    sequence: str
    splits_was_s: dict[int, float]
    splits_s: dict[int, float]
    max_greens_was_s: dict[int, float]
    max_greens_s: dict[int, float]  # only those that move with their splits
    changes: list[str]
    held: str  # why it could not move, if it could not

    @property
    def resplit(self) -> bool:
        return self.splits_s != self.splits_was_s

    @property
    def summary(self) -> str:
        return "; ".join(self.changes).capitalize() or (f"None: {self.held}" if self.held else "None")


def sheet_rows(retiming: Retiming) -> list[SheetRow]:
    before, after = retiming.before, retiming.after
    rows = []
    for old in before.problem.signals:
        new, (offset_s, rings) = after.signals[old.id], after.timing.settings[old.id]
        cycle_was_s, cycle_s = before.problem.cycle_of(old), after.problem.cycle_of(new)
        max_greens_was_s = _max_greens_s(old)
        max_greens_s = {n: green_s for n, green_s in _max_greens_s(new).items() if green_s != max_greens_was_s[n]}
        changes = ["cycle and splits"] if cycle_s != cycle_was_s else ["splits"] if new.phases != old.phases else []
        changes += ["maximum greens"] if max_greens_s else []
        changes += ["offset"] if offset_s != old.offset_s else []
        swaps = [f"{second} now before {first}" for first, second in reversed_pairs(old.rings, rings)]
        changes += swaps or (["sequence"] if rings != old.rings else [])
        rows.append(
            SheetRow(
                id=old.id,
                name=old.name or "",
                reference=_reference(old),
                cycle_was_s=cycle_was_s,
                cycle_s=cycle_s,
                offset_was_s=old.offset_s,
                offset_s=offset_s,
                sequence_was=describe(old.rings),
                sequence=describe(rings),
                splits_was_s=_splits_s(old),
                splits_s=_splits_s(new),
                max_greens_was_s=max_greens_was_s,
                max_greens_s=max_greens_s,
                changes=changes,
                held="locked" if old.locked else "pinned" if old.pinned_offset_s is not None else "",
            )
        )
    return rows


def _reference(signal: Signal) -> str:
    """As in `Start of first green, 2+6`."""
    which, event = signal.offset_reference.split("_", 1)
    words = _EVENTS[event].format(f"{which} " if signal.coordinated_phases[1:] else "")
    return f"{words}, {'+'.join(map(str, signal.coordinated_phases))}"


def _splits_s(signal: Signal) -> dict[int, float]:
    return {number: phase.split_s for number, phase in sorted(signal.phases.items())}


def _max_greens_s(signal: Signal) -> dict[int, float]:
    phases = signal.actuation.phases if signal.actuation else {}
    return {number: each.max_green_s for number, each in sorted(phases.items()) if each.max_green_s is not None}
