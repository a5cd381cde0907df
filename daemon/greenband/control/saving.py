"""The part of the state that outlasts a restart, as the journal's keys and values, in this release and earlier ones.

The operator's intent is saved twice: in the journal, and then in a file of its own. If both are lost, it is taken to
have been "stop".
"""

import json
import os
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import fields, replace
from functools import cache
from itertools import chain, combinations
from operator import attrgetter
from typing import Any, TypeVar

from pydantic import ConfigDict, TypeAdapter, ValidationError
from pydantic_core import to_json, to_jsonable_python

from greenband.control.journal import Journal, Note, read_memory
from greenband.control.policy.controllers import ControllerRecord
from greenband.control.policy.state import (
    ActivePlan,
    Approval,
    Chosen,
    GroupRecord,
    Hold,
    Intent,
    Origin,
    PendingPlan,
    PlanHistory,
    Released,
    Review,
    RolledBack,
    Saved,
    Signature,
    StandIn,
    State,
    Target,
    WentBack,
)
from greenband.control.state_folder import StateFolder
from greenband.site.group_settings import digest_of, signals_by_group
from greenband.site.model import Site
from greenband.timing.plan import Plan
from greenband_drivers.records import FREE, STANDBY

_Value = TypeVar("_Value")

LOST_INTENT = "lost-intent"  # stands for the request of the release that is then assumed
_WHOLE_VALUES: dict[str, Any] = {
    "intent": Intent,
    "pending": tuple[PendingPlan, ...],
    "settled": tuple[PendingPlan, ...],
    "reviews": dict[str, Review],
    "journal_lost_s": float | None,
}
_OUR_KEYS = ("plans", "controller", "grouping", *_WHOLE_VALUES, "group", "signal", "offers", "claims")
_SAVED_FIELDS = {each.name for each in fields(ControllerRecord) if each.compare}


class Store:
    """The daemon's saved state: the journal's values, intent.json, and the file `released`."""

    def __init__(self, folder: StateFolder, journal: Journal) -> None:
        self._folder, self._journal = folder, journal
        self._held: dict[str, Any] | None = None  # in the journal, by key. None until the journal has been read
        self.intent_copy = from_text(Intent, folder.read(folder.intent))
        self._folder_is_new = not any(os.access(path, os.F_OK) for path in (folder.intent, folder.status))
        if self._folder_is_new:
            self._write_copy(Intent())

    @property
    def intent(self) -> Intent:
        """As it was last saved."""
        return (self._held or {}).get("intent") or self.intent_copy or Intent()

    def recall(self, state: State, utc_s: float) -> Saved:
        """Call this whenever the journal has been opened. What it holds is taken up only the first time."""
        values, first = _ours(self._journal.recall()), self._held is None
        if self._journal.fault:
            return state
        self._held = dict.fromkeys(values, "")  # this equals no value, so the next save writes them all afresh
        saved: Saved = state
        if first:
            saved, intent, unreadable = _parse(values, state.site)
            for key in unreadable:
                self._journal.note("alarm", "", f"The journal's record of {key} cannot be read, so it starts afresh.")
            if self._folder_is_new:
                return saved
            saved = replace(saved, intent=_newer_intent([intent, self.intent_copy], utc_s))
        if first and not values and state.site.writes:  # any spare may hold a copy of ours, of which there is no record
            unsure = {key: ControllerRecord(unsettled=signal.spares) for key, signal in state.site.signals.items()}
            saved = replace(saved, controllers=unsure | dict(state.controllers))
        return saved if values or self._journal.set_aside else replace(saved, journal_lost_s=utc_s)

    def save(self, notes: Sequence[Note], saved: Saved, regardless: bool) -> bool:
        """Journal the notes along with whatever has changed. False if the journal could not take them."""
        if (held := self._held) is None:
            return self._journal.record(notes, {}, regardless)
        values = _values(saved)
        changes = {key: _dump(value) for key, value in values.items() if (key, value) not in held.items()}
        if recorded := self._journal.record(notes, dict.fromkeys(held.keys() - values.keys()) | changes, regardless):
            self._held = values
        return recorded

    def copy_intent(self) -> Intent | None:
        """Bring the two files up to the intent that the journal holds. Returns it if they now agree with it."""
        folder = self._folder
        if intent := (self._held or {}).get("intent"):
            with suppress(OSError):
                if not intent.releases_all:
                    folder.remove(folder.released)
                elif not folder.released.exists():
                    folder.write(folder.released)
                if (intent is self.intent_copy and folder.intent.exists()) or self._write_copy(intent):
                    return self.intent_copy
        return None

    def _write_copy(self, intent: Intent) -> bool:
        with suppress(OSError):
            self._folder.write(self._folder.intent, to_text(intent))
            self.intent_copy = intent
        return self.intent_copy is intent


def read_saved(folder: StateFolder, site: Site | None = None) -> Saved:
    """For a command, which may run beside the daemon."""
    return _parse(_ours(read_memory(folder.path)), site)[0]


def to_text(value: object) -> str:
    return to_json(value, bytes_mode="hex").decode()


def from_text(kind: type[_Value], text: str | None) -> _Value | None:
    """None if the text is missing or damaged."""
    try:
        value: _Value = _adapter(kind).validate_json(f"[{text}]")[0]  # type: ignore[arg-type]
    except ValidationError:
        return None
    return value


@cache
def _adapter(kind: Any) -> TypeAdapter[Any]:
    """The value goes in a tuple, since pydantic takes no settings for a bare dataclass."""
    return TypeAdapter(tuple[kind], config=ConfigDict(val_json_bytes="hex"))


def _dump(value: object) -> Any:
    only = _SAVED_FIELDS if isinstance(value, ControllerRecord) else None
    return to_jsonable_python(value, include=only, bytes_mode="hex")


def _load(kind: Any, data: Any) -> Any:
    return _adapter(kind).validate_json(json.dumps([data]))[0]


def _ours(values: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in values.items() if key.partition(" ")[0] in _OUR_KEYS}


def _values(saved: Saved) -> dict[str, Any]:
    values = {key: getattr(saved, key) for key in _WHOLE_VALUES}
    values |= {f"plans {name}": {"signals": g.signals, "history": g.history} for name, g in saved.groups.items()}
    values |= {f"controller {key}": record for key, record in saved.controllers.items()}
    return values if saved.grouping is None else values | {"grouping": {"period": saved.grouping or None}}


def _parse(values: Mapping[str, Any], site: Site | None) -> tuple[Saved, Intent | None, list[str]]:
    """What the values hold; their intent, if they have one; and the keys that could not be understood.

    The site is needed only to know the signals of a group that an earlier release rolled back.
    """
    groups: dict[str, GroupRecord] = {}
    controllers: dict[str, ControllerRecord] = {}
    whole: dict[str, Any] = {}
    holds: list[Hold] = []
    approvals: list[Approval] = []
    unreadable = []
    for key in sorted(values):  # so that "claims" comes before "signal", and "controller" before "offers"
        (kind, _, name), value = key.partition(" "), values[key]
        try:
            match kind:
                case "plans":
                    for plan in filter(None, value["history"].values()):  # as it was saved before it was a truth value
                        plan.setdefault("proven", plan.get("progress") == {"kind": "proven"})
                    groups[name] = GroupRecord(frozenset(value["signals"]), _load(PlanHistory, value["history"]))
                case "controller":
                    controllers[name] = _load(ControllerRecord, value)
                case "grouping":
                    whole[key] = value["period"] or ""
                case "claims":
                    controllers |= {signal: _load(ControllerRecord, claim) for signal, claim in value.items()}
                case "signal":
                    controllers[name] = _older_controller(name, value, holds)
                case "group":
                    groups[name] = _older_group(name, value, site, holds)
                case "offers":
                    offers = [(_older_plan(each, values), each["approved"]) for each in value]
                    whole["pending"] = tuple(plan for plan, approved in offers if not approved)
                    approvals = [Approval(_older_signature(""), plan) for plan, approved in offers if approved]
                case _:
                    whole[key] = _load(_WHOLE_VALUES[key], value)
        except (ValueError, LookupError, TypeError, AttributeError):
            unreadable.append(key)
    if "grouping" in values and "intent" not in values and not unreadable:
        whole["intent"] = Intent(holds=tuple(holds), approvals=tuple(approvals))
    return Saved(groups, controllers, **whole), whole.get("intent"), unreadable


def _newer_intent(copies: Sequence[Intent | None], utc_s: float) -> Intent:
    """If both copies are lost, every signal is released."""
    by = Signature(LOST_INTENT, "Greenband", "the record of releases and rollbacks was lost", utc_s)
    return max(filter(None, copies), key=attrgetter("revision"), default=Intent(holds=(Released(by, None),)))


def parse_plans(text: str | None) -> tuple[PendingPlan, ...]:
    """The plans in previewed.json, or in an earlier release's approve.request. A damaged file has none."""
    if (plans := from_text(tuple[PendingPlan, ...], text)) is not None:
        return plans
    try:
        return tuple(_older_plan(each, {}) for each in json.loads(text or ""))
    except (ValueError, LookupError, TypeError, AttributeError):
        return ()


# What earlier releases saved.


def _older_signature(name: str) -> Signature:
    return Signature(f"before the upgrade {name}".strip(), "", "", 0)


def _older_controller(key: str, value: Mapping[str, Any], holds: list[Hold]) -> ControllerRecord:
    aside, lock_out = value["aside"], None
    if aside and aside["restoring"]:
        holds.append(Released(_older_signature(key), frozenset({key}), kind="restore"))
    elif aside and aside["until_s"] is None and (edits := re.search(r"someone else \((.*)\), so", aside["text"])):
        lock_out = {"edits": edits[1], "stamp": aside["stamp"]}
    else:
        lock_out = aside
    renamed = {"saved_spares": value["kept"], "lock_outs": value["asides"], "offset_error": value["misplaced"]}
    record: ControllerRecord = _load(ControllerRecord, {**value, **renamed, "lock_out": lock_out})
    return record


def _older_group(name: str, value: Mapping[str, Any], site: Site | None, holds: list[Hold]) -> GroupRecord:
    """A rollback was a mark on the plan that was gone back to, or on the group while it had yet to be done."""
    by, current = _older_signature(name), value.get("current") or {}
    active, previous = (_older_active_plan(value.get(key), by) for key in ("current", "previous"))
    signals = signals_by_group(site).get(name, frozenset(site.signals)) if site else frozenset()
    if value.get("roll_back") or current.get("held") is not None:
        bases = {key: target.base for key, target in active.targets.items()} if active else {}
        earlier = previous.id if previous and value.get("roll_back") and current.get("held") is None else None
        asked = _older_signature(f"{name}, again") if value.get("roll_back") else by
        holds.append(RolledBack(asked, signals, bases | (current.get("held") or {}), earlier))
    return GroupRecord(signals, PlanHistory(active, previous))


def _older_active_plan(value: Mapping[str, Any] | None, rolled_back_by: Signature) -> ActivePlan | None:
    if value is None:
        return None
    origin: Origin = Chosen(value.get("basis"), value.get("partial", False))
    if value.get("held") is not None:
        origin = WentBack(rolled_back_by.request, value.get("first_at_s"))
    elif value.get("owed"):
        origin = StandIn("a plan was due before the upgrade")
    return ActivePlan(
        since_s=value["at_s"],
        settings=value["brief"],
        period=value.get("period"),
        origin=origin,
        proven=bool(value.get("confirmed")),
        id=value.get("offer") or digest_of(value.get("free"), value.get("targets"))[:6],
        free=value.get("free", False),
        targets=_load(dict[str, Target], value.get("targets", {})),
        plan=value.get("plan") and Plan.model_validate(value["plan"]),
    )


def _older_plan(offer: Mapping[str, Any], values: Mapping[str, Any]) -> PendingPlan:
    """An offer named its base patterns only by a digest of them, so they are found by trying the likely ones."""
    plan, period = offer["plan"] and Plan.model_validate(offer["plan"]), offer["period"]
    cycles_s = {}  # by signal and pattern
    for signal in plan.signals if plan else ():
        tables = (values.get(f"signal {signal.id}") or {}).get("tables") or {}
        cycles_s[signal.id] = {int(number): each["cycle_s"] for number, each in tables.get("patterns", {}).items()}
    in_use = sorted({number for each in cycles_s.values() for number in each})[:32] or list(range(1, 17))
    likely = chain(combinations(range(1, FREE + 1), 1), *(combinations(in_use, size) for size in (2, 3)))
    patterns = next((each for each in likely if digest_of(period, each) == offer["slot"]), (STANDBY,))
    bases = {key: max(patterns, key=lambda n: own.get(n) == plan.cycle_s) for key, own in cycles_s.items()}
    plan_id = digest_of(offer["group"], offer["inputs"], plan and plan.timing().settings)[:6]
    outside_periods = period and re.fullmatch(r"now|pattern \d+", period)  # as `preview` named such times
    return PendingPlan(plan_id, offer["group"], frozenset(bases), None if outside_periods else period, bases, plan)
