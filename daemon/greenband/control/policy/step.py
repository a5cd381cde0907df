"""The one function that decides: what is remembered, an event and the time give what to remember, note and order."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from greenband.control.policy import requests
from greenband.control.policy.draft import Draft, Note, Now
from greenband.control.policy.events import Approve, Asked, Done, Event, Look, Recalled, Restore, Resume, RollBack
from greenband.control.policy.groups import looking, writes
from greenband.control.policy.groups.situation import Situation
from greenband.control.policy.memory import Memory
from greenband.control.policy.orders import Order


class Outcome(NamedTuple):
    memory: Memory
    notes: list[Note]  # these and the memory go into the journal before any order is carried out
    orders: list[Order]
    situations: Mapping[str, Situation]  # after a Look, how each group in force stands


def step(memory: Memory, event: Event, now: Now) -> Outcome:
    draft = Draft(memory, now)
    situations: Mapping[str, Situation] = {}
    match event:
        case Look():
            situations = looking.look(draft, event)
        case Done():
            writes.conclude(draft, event)
        case Recalled():
            requests.recall(draft, event.memory)
        case Asked():
            requests.take_wishes(draft, event)
        case RollBack():
            requests.roll_back(draft, event.group)
        case Resume():
            requests.resume(draft)
        case Approve():
            requests.approve(draft, event.offers)
        case Restore():
            requests.restore(draft, event.signal)
    return Outcome(draft.finished(), draft.notes, draft.orders, situations)


def next_poll_s(memory: Memory, polled_s: float) -> float:
    """When a pause ends or an edit has settled, which calls for a poll before the usual one."""
    ends_s = [group.pause_until_s for group in memory.groups.values()]
    ends_s += [known.edited_s + known.quiet_s for known in memory.controllers.values()]
    return min((end_s for end_s in ends_s if end_s > polled_s), default=math.inf)
