"""What needs someone's attention, worked out afresh from the last look."""

from collections.abc import Iterator, Sequence
from datetime import datetime
from typing import NamedTuple

from greenband.control.policy.controllers.members import Member
from greenband.control.policy.controllers.memory import MOST_MOVES, MOVES_WITHIN_S
from greenband.control.policy.groups.decisions import STRAGGLING, UNDECIDED, names
from greenband.control.policy.groups.situation import Situation
from greenband.control.policy.memory import GroupMemory
from greenband.control.policy.states import STANDINGS
from greenband.control.status.bands import Shown

_OVERWRITTEN_S = 86_400  # for which the alarm stands; the copy is kept for good


class Alarm(NamedTuple):
    text: str
    group: str | None = None
    signal: str | None = None


def group_alarms(situation: Situation, group: GroupMemory, timings: Sequence[Shown]) -> Iterator[Alarm]:
    name, members, current = situation.brief.group, situation.members, situation.current
    for member in members:
        for text in dict.fromkeys(_troubles(member, situation)):
            yield Alarm(f'Signal "{member.id}" {text}.', name, member.id)
    if group.failure:
        yield Alarm(f'Group "{name}" did not take a change. {group.failure}', name)
    if group.decision is UNDECIDED:
        yield Alarm(f'Group "{name}": {UNDECIDED.reason}', name)
    if spent := [member for member in members if member.at_limit]:
        limit = f"{MOST_MOVES} times in {MOVES_WITHIN_S // 60} minutes"
        yield Alarm(
            f"Greenband has moved {names(spent)} {limit}, which is its limit. A further change must wait.", name
        )
    if not situation.brief.handed_back and group.decision is not STRAGGLING:
        yield from (Alarm(remark, name) for remark in situation.survey.remarks)
    if current and not current.strays(members):  # or the bands are those of a change that is still being made
        for shown in (each for each in timings if each.kind == "commanded"):
            yield from (Alarm(f"{unmet}.", name) for unmet in shown.plan.unmet)


def _troubles(member: Member, situation: Situation) -> Iterator[str]:
    known, standing = member.memory, STANDINGS[member.state]
    if known.aside and STANDINGS[known.aside.state].trouble:
        yield known.aside.text
    if member.obstacle and standing.trouble and (member.settled or standing.urgent):
        yield member.obstacle.text
    if known.misplaced:
        yield known.misplaced.text
    for kept in known.kept:
        if kept.spare in known.written and abs(situation.utc_s - kept.at_s) < _OVERWRITTEN_S:
            moment = datetime.fromtimestamp(kept.at_s, situation.site.zone)
            timing = f"a {kept.pattern.cycle_s} s cycle at offset {kept.pattern.offset_s} s"
            yield (
                f"held timing in spare pattern {kept.spare} ({timing}), which Greenband overwrote at "
                f"{moment:%H:%M on %Y-%m-%d}. `greenband spares` shows it, and can put it back"
            )
