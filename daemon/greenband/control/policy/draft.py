"""The next memory while one step is making it, with what that step puts on record and orders."""

from dataclasses import replace
from typing import Any, NamedTuple

from greenband.control.journal import EntryKind
from greenband.control.policy.memory import Memory
from greenband.control.policy.orders import Order
from greenband.control.policy.states import require_transition
from greenband.site.model import Site


class Now(NamedTuple):
    steady_s: float  # never stepped while the daemon runs
    utc_s: float


class Note(NamedTuple):
    kind: EntryKind
    subject: str  # a group, a signal, or nothing
    text: str
    detail: Any = None  # JSON data


class Draft:
    def __init__(self, memory: Memory, now: Now) -> None:
        self.memory = memory  # but for its groups and controllers, which are below until the step ends
        self.groups, self.controllers = dict(memory.groups), dict(memory.controllers)
        self.now_s, self.utc_s = now
        self.notes: list[Note] = []
        self.orders: list[Order] = []

    @property
    def site(self) -> Site:
        return self.memory.site

    def remember(self, **changes: Any) -> None:
        self.memory = replace(self.memory, **changes)

    def group(self, name: str, **changes: Any) -> None:
        if "state" in changes:
            require_transition(self.groups[name].state, changes["state"])
        self.groups[name] = replace(self.groups[name], **changes)

    def controller(self, key: str, **changes: Any) -> None:
        self.controllers[key] = replace(self.controllers[key], **changes)

    def note(self, kind: EntryKind, subject: str, text: str, detail: Any = None) -> None:
        self.notes.append(Note(kind, subject, text, detail))

    def finished(self) -> Memory:
        return replace(self.memory, groups=self.groups, controllers=self.controllers)
