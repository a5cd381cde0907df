"""Which timing each group ran when, kept in the journal so that `greenband measure` can compare them.

Only time that has passed is recorded, a stretch at a time. A daemon that is killed therefore claims nothing about
what came after, and time with no record is time of which nothing is known.
"""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from greenband.control.journal import first_entry, read_entries
from greenband.control.store.history import History

_LONGEST_STRETCH_S = 900
_ALL = -1  # to SQLite, no limit


class Regime(NamedTuple):
    """What a whole group is running."""

    signals: tuple[str, ...]
    on_plan: bool  # if not, on the agency's own timing
    in_trial: bool
    predicted: tuple[float, float] | None  # the share of arrivals on green: on the agency's timing, and on the plan


class Reign(NamedTuple):
    group: str
    signals: tuple[str, ...]
    start_s: float  # since 1970
    end_s: float
    on_plan: bool
    in_trial: bool = False
    predicted: tuple[float, float] | None = None


class ReignRecorder:
    def __init__(self, history: History) -> None:
        self._history = history
        self._open: dict[str, tuple[Regime, float]] = {}  # by group, with its start

    def follow(self, regimes: Mapping[str, Regime], utc_s: float) -> None:
        """Given each group that is wholly on a plan or wholly on its own timing. Give none to end every stretch."""
        ended = {
            group: (regime, start_s)
            for group, (regime, start_s) in self._open.items()
            if regimes.get(group) != regime or not 0 <= utc_s - start_s < _LONGEST_STRETCH_S
        }
        self._history.record(
            [
                ("ran", group, _told(regime, utc_s - start_s), regime._asdict() | {"start_s": start_s, "end_s": utc_s})
                for group, (regime, start_s) in ended.items()
                if utc_s > start_s
            ]
        )
        going_on = {group: stretch for group, stretch in self._open.items() if group not in ended}
        self._open = {group: going_on.get(group, (regime, utc_s)) for group, regime in regimes.items()}


def _told(regime: Regime, length_s: float) -> str:
    timing = "Greenband's plan" if regime.on_plan else "its controllers' own plans"
    return f"The group ran {timing} for the last {length_s:.0f} s."


def read_reigns(state_folder: Path) -> list[Reign]:
    """In order of their starts. Raises InputError if there is no journal to read."""
    reigns: list[Reign] = []
    latest: dict[str, int] = {}  # each group's place in the list
    for entry in read_entries(state_folder, limit=_ALL, kinds=["ran"]):
        facts = entry.detail
        predicted = facts["predicted"] and tuple(facts["predicted"])
        reign = Reign(entry.subject, **facts | {"signals": tuple(facts["signals"]), "predicted": predicted})
        place = latest.get(reign.group)
        if place is not None and _continues(reigns[place], reign):
            reigns[place] = reigns[place]._replace(end_s=reign.end_s)
        else:
            latest[reign.group] = len(reigns)
            reigns.append(reign)
    return _with_the_past(sorted(reigns, key=lambda reign: reign.start_s), state_folder)


def _continues(earlier: Reign, later: Reign) -> bool:
    return earlier.end_s == later.start_s and earlier._replace(start_s=later.start_s, end_s=later.end_s) == later


def _with_the_past(reigns: list[Reign], state_folder: Path) -> list[Reign]:
    """A group that a whole journal first finds on its own timing, before any write, is taken to have always run it."""
    oldest, first_write = first_entry(state_folder), first_entry(state_folder, "writing")
    if oldest is None or oldest.id != 1:
        return reigns
    untouched_until_s = first_write.at_s if first_write else math.inf
    past, known = [], set[str]()
    for reign in reigns:
        new = tuple(signal for signal in reign.signals if signal not in known)
        known.update(new)
        if new and not reign.on_plan and reign.start_s <= untouched_until_s:
            past.append(Reign(reign.group, new, -math.inf, reign.start_s, on_plan=False))
    return past + reigns
