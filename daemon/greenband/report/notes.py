"""A plan's notes, with the many about bands that may end early gathered under one sentence."""

import re
from collections.abc import Iterable
from typing import NamedTuple

from greenband.timing.bands import Timing
from greenband.timing.notes import ENDS_EARLY, early_ends
from greenband.timing.problem import Problem

_QUOTED = re.compile(r'"[^"]*"')
_OF_THE_SEARCH = re.compile(
    r"\b(?:paper's|search|solver|budget|three-step|annealing|gives up its band)\b", re.IGNORECASE
)


class Notes(NamedTuple):
    general: list[str]
    early_ends: dict[str, str]  # the phases at fault, by street and direction

    @classmethod
    def of(cls, texts: Iterable[str]) -> "Notes":
        notes = cls([], {})
        for text in texts:
            band, found, phases = text.partition(ENDS_EARLY)
            if found:
                notes.early_ends[band] = phases.removesuffix(".")
            else:
                notes.general.append(text)
        return notes

    @property
    def on_the_search(self) -> list[str]:
        return [text for text in self.general if _OF_THE_SEARCH.search(_QUOTED.sub("", text))]

    @property
    def on_the_plan(self) -> list[str]:
        on_the_search = set(self.on_the_search)
        return [text for text in self.general if text not in on_the_search]

    @property
    def early_heading(self) -> str:
        count = len(self.early_ends)
        subject = "1 band runs" if count == 1 else f"{count} bands run"
        return f"{subject} on a phase that is not coordinated, and may end early:"


def with_early_ends(saved: Iterable[str], problem: Problem, timing: Timing) -> list[str]:
    """The saved notes and the timing's early ends. A band that is in both keeps only the fresh note."""
    by_subject = {text.partition(ENDS_EARLY)[0]: text for text in (*saved, *early_ends(problem, timing))}
    return list(by_subject.values())
