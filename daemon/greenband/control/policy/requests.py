"""Taking in what the operator wants, and what the journal remembers. The next look acts on it."""

import math
from collections.abc import Sequence
from dataclasses import replace

from greenband.control.policy.controllers.memory import LONGEST_ASIDE_S, Aside, ControllerMemory
from greenband.control.policy.draft import Draft
from greenband.control.policy.events import Asked
from greenband.control.policy.groups.grouping import briefs_under, grouping_for
from greenband.control.policy.groups.offers import Offer, filed
from greenband.control.policy.memory import GroupMemory, Memory
from greenband.control.policy.states import ControllerState

_RESTORING = "has its spares put back as they were, and gets no plan until `greenband resume`"


def recall(draft: Draft, kept: Memory) -> None:
    """A rollback that was asked for while the journal could not be read is newer than anything in it."""
    for name, group in kept.groups.items():
        if not draft.groups.setdefault(name, GroupMemory()).record.has_rollback:
            draft.group(name, record=group.record)
    for key, known in kept.controllers.items():
        draft.controllers[key] = _not_from_the_future(known, draft.now_s)
    grouping = kept.grouping if draft.memory.grouping is None else draft.memory.grouping
    draft.remember(offers=kept.offers, grouping=grouping)


def take_wishes(draft: Draft, asked: Asked) -> None:
    site, old, active = asked.site, draft.memory, asked.now.overrides
    for verb, entries, others in (("ended", old.overrides, active), ("is in force", active, old.overrides)):
        for entry in entries:
            if entry not in others:
                draft.note(
                    "event", entry.signal or "", f"An override {verb}: {entry.describe()}. {entry.reason}".strip()
                )
    _follow_signals(draft, asked)
    grouping = grouping_for(site, old.grouping, *asked.now)
    briefs, coming = briefs_under(site, grouping, *asked.now, asked.released), {}
    if asked.coming:
        coming = briefs_under(site, grouping_for(site, grouping, *asked.coming), *asked.coming, asked.released)
    draft.remember(site=site, overrides=active, grouping=grouping, briefs=briefs, coming=coming)
    for name, brief in (coming | briefs).items():
        draft.groups.setdefault(name, GroupMemory())
        if brief.handed_back:
            draft.group(name, pause_until_s=-math.inf)


def roll_back(draft: Draft, group: str | None) -> None:
    """The request goes in the record, since it may have to wait for a slow line and must outlast a restart."""
    for name, brief in draft.memory.briefs.items():
        if group in (None, name) and draft.site.writes and not brief.handed_back:
            draft.note("event", name, "The operator asked for a rollback.")
            draft.group(name, record=draft.groups[name].record.model_copy(update={"roll_back": True}))


def resume(draft: Draft) -> None:
    """End every rollback, and trust every controller afresh. The limit on moves still counts what went before."""
    draft.note("event", "", "The operator gave `greenband resume`.")
    for key in draft.controllers:
        draft.controller(key, aside=None, asides=0, failures=0, losses_s=(), misplaced=None)
    for name, group in draft.groups.items():
        draft.group(name, record=group.record.resumed())


def approve(draft: Draft, offers: Sequence[Offer]) -> None:
    for offer in offers:
        draft.note("event", offer.group, f"The operator approved plan {offer.id}.")
        draft.remember(offers=filed(draft.memory.offers, offer.model_copy(update={"approved": True})))


def restore(draft: Draft, key: str) -> None:
    if key in draft.controllers and draft.controllers[key].kept:
        draft.controller(key, aside=Aside(ControllerState.ON_ITS_OWN, _RESTORING, restoring=True))


def _follow_signals(draft: Draft, asked: Asked) -> None:
    """What was learnt at one address says nothing of another. Timing that we wrote over is never forgotten."""
    for key, signal in asked.site.signals.items():
        known = draft.controllers.setdefault(key, ControllerMemory())
        if known.place is None:
            draft.controller(key, place=signal.place)
        elif known.place != signal.place:
            draft.controllers[key] = ControllerMemory(signal.place, kept=known.kept, moves_s=known.moves_s)
    for key in draft.controllers.keys() - asked.site.signals.keys():
        known = draft.controllers.pop(key)
        if any(known.commands or ()):
            draft.note("event", key, "It has left the site, and keeps our plan until its lease ends.")
        if known.kept:
            draft.controllers[key] = ControllerMemory(kept=known.kept)


def _not_from_the_future(known: ControllerMemory, now_s: float) -> ControllerMemory:
    """The steady clock starts from the box's clock, which may have been set back since these times were saved."""
    aside = known.aside
    if aside and aside.until_s is not None:
        aside = replace(aside, until_s=min(aside.until_s, now_s + LONGEST_ASIDE_S))
    return replace(known, aside=aside, moves_s=tuple(min(at_s, now_s) for at_s in known.moves_s))
