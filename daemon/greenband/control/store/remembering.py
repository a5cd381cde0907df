"""The part of the memory that outlasts a restart, as the journal's keys and values."""

import json
from collections.abc import Mapping
from functools import cache
from operator import attrgetter
from pathlib import Path
from typing import Any, NamedTuple

from pydantic import ConfigDict, TypeAdapter, ValidationError

from greenband.control.journal import read_memory
from greenband.control.policy.controllers.memory import DURABLE, ControllerMemory
from greenband.control.policy.groups.deployment import Record
from greenband.control.policy.groups.offers import Offer
from greenband.control.policy.memory import GroupMemory, Memory
from greenband.site.model import Site

_durable = attrgetter(*DURABLE)


def changed_values(old: Memory, new: Memory) -> dict[str, Any]:
    """What brings a journal that holds the old memory up to the new. None forgets a key."""
    values: dict[str, Any] = {}
    for name in old.groups.keys() | new.groups.keys():
        was, now = (memory.groups[name].record if name in memory.groups else None for memory in (old, new))
        if was is not now and was != now:
            values[f"group {name}"] = now and now.model_dump(mode="json")
    for key in old.controllers.keys() | new.controllers.keys():
        before, after = old.controllers.get(key), new.controllers.get(key)
        if before is not after and not (before and after and _durable(before) == _durable(after)):
            values[f"signal {key}"] = after and _dumped(after)
            values["claims"] = None  # the first release's, which the first keys of this kind replace
    if old.offers != new.offers:
        values["offers"] = [offer.model_dump(mode="json") for offer in new.offers]
    if old.grouping != new.grouping:
        values["grouping"] = {"period": new.grouping or None}
    return values


class Held(NamedTuple):
    """What a journal holds."""

    groups: dict[str, GroupMemory]
    controllers: dict[str, ControllerMemory]
    offers: tuple[Offer, ...]
    grouping: str | None
    unreadable: list[str]  # the keys of values that could not be understood, and are left out

    def as_memory(self, site: Site) -> Memory:
        return Memory(
            site, groups=self.groups, controllers=self.controllers, offers=self.offers, grouping=self.grouping
        )


def parse(values: Mapping[str, Any]) -> Held:
    held = Held({}, _first_releases_claims(values.get("claims") or {}), (), None, [])
    for key, value in values.items():
        kind, _, name = key.partition(" ")
        try:
            if kind == "group":
                held.groups[name] = GroupMemory(Record.model_validate(value))
            elif kind == "signal":
                (held.controllers[name],) = _controllers().validate_json(json.dumps([value]))
            elif kind == "offers":
                held = held._replace(offers=tuple(map(Offer.model_validate, value)))
            elif kind == "grouping":
                held = held._replace(grouping=value["period"] or "")
        except ValidationError:
            held.unreadable.append(key)
    return held


def on_record(state_folder: Path) -> Held:
    """For a command, which may run beside the daemon."""
    return parse(read_memory(state_folder))


def _first_releases_claims(claims: Mapping[str, Any]) -> dict[str, ControllerMemory]:
    """All that it kept of a controller."""
    return {
        key: ControllerMemory(commands=frozenset(claim["commands"]), transaction=claim["transaction"])
        for key, claim in claims.items()
    }


def _dumped(known: ControllerMemory) -> Any:
    return _controllers().dump_python([known], mode="json", include={0: set(DURABLE)})[0]


@cache
def _controllers() -> TypeAdapter[list[ControllerMemory]]:
    """In a list, since pydantic takes no settings for a bare dataclass."""
    return TypeAdapter(list[ControllerMemory], config=ConfigDict(ser_json_bytes="hex", val_json_bytes="hex"))
