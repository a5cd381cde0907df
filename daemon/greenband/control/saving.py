"""The part of the state that outlasts a restart, as the journal's keys and values, in this release and earlier ones.

The operator's intent is saved twice: in the journal, and then in a file of its own. If both are lost, it is taken to
have been "stop".
"""

import json
import os
import re
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass, fields, replace
from functools import cache
from itertools import chain, combinations
from operator import attrgetter
from typing import Any, NamedTuple, TypeVar

from pydantic import ConfigDict, TypeAdapter, ValidationError

from greenband.control.journal import read_memory
from greenband.control.policy.controllers import FORGOTTEN_AT_RESTART, ControllerRecord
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
    Proven,
    Released,
    Review,
    RolledBack,
    Saved,
    Signature,
    StandIn,
    Target,
    Unproven,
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
_OLDER_KEYS = ("group", "signal", "offers", "claims")
_OUR_KEYS = ("plans", "controller", "grouping", *_WHOLE_VALUES, *_OLDER_KEYS)
_SAVED_FIELDS = [each.name for each in fields(ControllerRecord) if each.name not in FORGOTTEN_AT_RESTART]
_saved_part = attrgetter(*_SAVED_FIELDS)


def to_text(kind: Any, value: object) -> str:
    return _adapter(kind).dump_json((value,)).decode()[1:-1]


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
    return TypeAdapter(tuple[kind], config=ConfigDict(ser_json_bytes="hex", val_json_bytes="hex"))


def _dump(kind: Any, value: object, only: Collection[str] | None = None) -> Any:
    return _adapter(kind).dump_python((value,), mode="json", include=only and {0: set(only)})[0]  # type: ignore[arg-type]


def _load(kind: Any, data: Any) -> Any:
    return _adapter(kind).validate_json(json.dumps([data]))[0]


def our_keys(values: Mapping[str, Any]) -> list[str]:
    return [key for key in values if key.partition(" ")[0] in _OUR_KEYS]


def changed_values(old: Saved | None, new: Saved) -> dict[str, Any]:
    """What brings a journal that holds the old up to the new, or with no old one, everything. None forgets a key."""
    values: dict[str, Any] = {}
    groups, controllers = (old.groups, old.controllers) if old else ({}, {})
    for name in groups.keys() | new.groups.keys():
        was, now = groups.get(name), new.groups.get(name)
        if not (was and now and (was.signals, was.history) == (now.signals, now.history)):
            values[f"plans {name}"] = now and _dump(_GroupPlans, _GroupPlans(now.signals, now.history))
    for key in controllers.keys() | new.controllers.keys():
        before, after = controllers.get(key), new.controllers.get(key)
        if before is not after and not (before and after and _saved_part(before) == _saved_part(after)):
            values[f"controller {key}"] = after and _dump(ControllerRecord, after, only=_SAVED_FIELDS)
    for key, kind in _WHOLE_VALUES.items():
        if old is None or (getattr(old, key),) != (getattr(new, key),):
            values[key] = _dump(kind, getattr(new, key))
    if new.grouping is not None and (old is None or old.grouping != new.grouping):
        values["grouping"] = {"period": new.grouping or None}
    return values


@dataclass(frozen=True)
class _GroupPlans:
    signals: frozenset[str]
    history: PlanHistory


class Parsed(NamedTuple):
    saved: Saved
    has_intent: bool
    unreadable: list[str]  # the keys of values that could not be understood, and are left out


def parse_saved(values: Mapping[str, Any], site: Site | None = None) -> Parsed:
    """The site is needed only to know the signals of a group that an earlier release rolled back."""
    groups: dict[str, GroupRecord] = {}
    controllers: dict[str, ControllerRecord] = {}
    whole: dict[str, Any] = {}
    holds: list[Hold] = []
    approvals: list[Approval] = []
    unreadable = []
    for key in sorted(our_keys(values)):  # so that "claims" comes before "signal", and "controller" before "offers"
        (kind, _, name), value = key.partition(" "), values[key]
        try:
            match kind:
                case "plans":
                    plans = _load(_GroupPlans, value)
                    groups[name] = GroupRecord(plans.signals, plans.history)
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
                    whole["pending"] = tuple(_older_plan(each, values) for each in value if not each["approved"])
                    approvals = [Approval(_upgraded(""), _older_plan(old, values)) for old in value if old["approved"]]
                case _:
                    whole[key] = _load(_WHOLE_VALUES[key], value)
        except (ValueError, LookupError, TypeError, AttributeError):
            unreadable.append(key)
    if "grouping" in values and "intent" not in values and not unreadable:
        whole["intent"] = Intent(holds=tuple(holds), approvals=tuple(approvals))
    return Parsed(Saved(groups, controllers, **whole), "intent" in whole, unreadable)


def with_intent(parsed: Parsed, copy: Intent | None, utc_s: float) -> Saved:
    """With the newer of the two copies of the intent. If there is neither, every signal is released."""
    known = [each for each in (parsed.saved.intent if parsed.has_intent else None, copy) if each]
    by = Signature(LOST_INTENT, "Greenband", "the record of releases and rollbacks was lost", utc_s)
    assumed = Intent(holds=(Released(by, None),))
    return replace(parsed.saved, intent=max(known, key=attrgetter("revision"), default=assumed))


def read_saved(folder: StateFolder, site: Site | None = None) -> Saved:
    """For a command, which may run beside the daemon."""
    return parse_saved(read_memory(folder.path), site).saved


class IntentCopy:
    """intent.json, and the empty file that is there while the whole site is released."""

    def __init__(self, folder: StateFolder) -> None:
        self._folder = folder
        self.intent = from_text(Intent, folder.read(folder.intent))  # as the file holds it
        self.folder_is_new = not any(os.access(path, os.F_OK) for path in (folder.intent, folder.status))
        if self.folder_is_new:
            self._write(Intent())

    def follow(self, intent: Intent) -> bool:
        """Given the intent that the journal holds. True if the files now agree with it."""
        folder = self._folder
        try:
            if not intent.releases_all:
                folder.remove(folder.released)
            elif not folder.released.exists():
                folder.write(folder.released)
        except OSError:
            return False
        return (intent is self.intent and folder.intent.exists()) or self._write(intent)

    def _write(self, intent: Intent) -> bool:
        with suppress(OSError):
            self._folder.write(self._folder.intent, to_text(Intent, intent))
            self.intent = intent
        return self.intent is intent


def parse_plans(text: str | None) -> tuple[PendingPlan, ...]:
    """The plans in previewed.json, or in an earlier release's approve.request. A damaged file has none."""
    if (plans := from_text(tuple[PendingPlan, ...], text)) is not None:
        return plans
    try:
        return tuple(_older_plan(each, {}) for each in json.loads(text or ""))
    except (ValueError, LookupError, TypeError, AttributeError):
        return ()


# What earlier releases saved.


def _upgraded(name: str) -> Signature:
    return Signature(f"before the upgrade {name}".strip(), "", "", 0)


def _older_controller(key: str, value: Mapping[str, Any], holds: list[Hold]) -> ControllerRecord:
    aside, lock_out = value["aside"], None
    if aside and aside["restoring"]:
        holds.append(Released(_upgraded(key), frozenset({key}), kind="restore"))
    elif aside and aside["until_s"] is None and (edits := re.search(r"someone else \((.*)\), so", aside["text"])):
        lock_out = {"edits": edits[1], "stamp": aside["stamp"]}
    else:
        lock_out = aside
    renamed = {"saved_spares": value["kept"], "lock_outs": value["asides"], "offset_error": value["misplaced"]}
    record: ControllerRecord = _load(ControllerRecord, {**value, **renamed, "lock_out": lock_out})
    return record


def _older_group(name: str, value: Mapping[str, Any], site: Site | None, holds: list[Hold]) -> GroupRecord:
    """A rollback was a mark on the plan that was gone back to, or on the group while it had yet to be done."""
    by, current = _upgraded(name), value.get("current") or {}
    active, previous = (_older_active_plan(value.get(key), by) for key in ("current", "previous"))
    signals = signals_by_group(site).get(name, frozenset(site.signals)) if site else frozenset()
    if value.get("roll_back") or current.get("held") is not None:
        bases = {key: target.base for key, target in active.targets.items()} if active else {}
        earlier = previous.id if previous and value.get("roll_back") and current.get("held") is None else None
        asked = _upgraded(f"{name}, again") if value.get("roll_back") else by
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
    signals = (value.get("problem") or {}).get("signals", ())
    return ActivePlan(
        since_s=value["at_s"],
        settings=value["brief"],
        period=value.get("period"),
        origin=origin,
        progress=Proven() if value.get("confirmed") else Unproven(),
        id=value.get("offer") or digest_of(value.get("free"), value.get("targets"))[:6],
        free=value.get("free", False),
        targets=_load(dict[str, Target], value.get("targets", {})),
        plan=value.get("plan") and Plan.model_validate(value["plan"]),
        planned_around=frozenset(signal["id"] for signal in signals if signal.get("locked")),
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
