"""A plan's notes, sorted by where each is shown."""

import re
from collections.abc import Callable, Iterable
from typing import NamedTuple

from greenband.timing.bands import Timing
from greenband.timing.notes import ENDS_EARLY, SHORT_CROSSINGS, early_ends
from greenband.timing.problem import Problem

_IN_TABLES = (SHORT_CROSSINGS, "The model cannot judge congestion")
_QUOTED = re.compile(r'"[^"]*"')
_OF_THE_SEARCH = re.compile(
    r"\b(?:paper's|search|solver|budget|three-step|annealing|gives up its band)\b", re.IGNORECASE
)


class Notes(NamedTuple):
    on_the_plan: list[str]
    in_tables: list[str]  # what a report shows in a table of its own
    on_the_search: list[str]
    early_ends: dict[str, str]  # the phases at fault, by street and direction

    @classmethod
    def of(cls, texts: Iterable[str], in_words: Callable[[str], str] = str) -> "Notes":
        notes = cls([], [], [], {})
        for text in texts:
            band, ends_early, phases = text.partition(ENDS_EARLY)
            if ends_early:
                notes.early_ends[in_words(band)] = phases.removesuffix(".")
            elif text.startswith(_IN_TABLES):
                notes.in_tables.append(text)
            elif _OF_THE_SEARCH.search(_QUOTED.sub("", text)):
                notes.on_the_search.append(in_words(text))
            else:
                notes.on_the_plan.append(in_words(text))
        return notes

    @property
    def early_heading(self) -> str:
        count = len(self.early_ends)
        subject = "1 band runs" if count == 1 else f"{count} bands run"
        return f"{subject} on a phase that is not coordinated, and may end early:"


def with_early_ends(saved: Iterable[str], problem: Problem, timing: Timing) -> list[str]:
    """The saved notes and the timing's early ends. A band that is in both keeps only the fresh note."""
    by_subject = {text.partition(ENDS_EARLY)[0]: text for text in (*saved, *early_ends(problem, timing))}
    return list(by_subject.values())
