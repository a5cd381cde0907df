"""How the groups would stand in some period, going by the tables last read, if every controller were available."""

from dataclasses import replace

from greenband.control.policy.controllers.members import Reading
from greenband.control.policy.controllers.memory import ControllerMemory
from greenband.control.policy.controllers.obstacles import assess
from greenband.control.policy.events import Wishes
from greenband.control.policy.groups.deployment import Record
from greenband.control.policy.groups.grouping import briefs_under, grouping_for
from greenband.control.policy.groups.situation import Situation
from greenband.control.policy.memory import Memory
from greenband.control.policy.tables.database import Database
from greenband.site.briefs import UNGROUPED, Brief
from greenband_drivers.records import FREE, STANDBY, Status

_WELL = Status(
    running=STANDBY,
    commanded=STANDBY,
    free_status=2,  # notFree
    manual=False,
    flashing=False,
    preempted=False,
    action=None,
    fingerprint=None,
    in_transaction=False,
    local_zero_s=None,
    clock_s=0,
    clock_is_local=False,
    asked_s=0,
    answered_s=0,
)


def previewed(memory: Memory, wishes: Wishes, utc_s: float) -> list[Situation]:
    """Each starts from the agency's own timing. The period must name the base patterns."""
    site = memory.site.model_copy(update={"control": memory.site.control.model_copy(update={"settle_s": 0})})
    offers = memory.offers if site.mode == "approve" else ()
    situations = []
    for brief in briefs_under(site, grouping_for(site, None, *wishes), *wishes, released=False).values():
        readings = {key: _reading(brief, key, memory.controllers.get(key)) for key in brief.signals}
        members = assess(
            site, brief, readings, {key: _at_its_best(memory.controllers.get(key)) for key in readings}, utc_s
        )
        situations.append(Situation(site, brief, members, Record(), utc_s, offers=offers))
    return [each for each in situations if each.brief.group != UNGROUPED]


def _at_its_best(known: ControllerMemory | None) -> ControllerMemory:
    return ControllerMemory(order=known.order if known else None)


def _reading(brief: Brief, key: str, known: ControllerMemory | None) -> Reading:
    if not (known and known.tables):
        return Reading(error="has never been read")
    in_transaction = False if known.has_transactions else None
    status = replace(_WELL, running=brief.base_pattern(key) or FREE, in_transaction=in_transaction)
    return Reading(status, Database(brief.signals[key], known.tables), stale=False)
