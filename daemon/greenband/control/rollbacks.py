"""How long a rollback stands: for as long as the signals are on the base patterns that they had then. Pure."""

from greenband.control.policy.deployment import Deployment, Record
from greenband.control.policy.situation import Situation
from greenband.control.policy.validity import stale


def rolled_back(situation: Situation, current: Deployment | None) -> bool:
    """A controller that has not been heard, then or now, is taken to be on the same base pattern."""
    if current is None or current.held is None or current.brief != situation.brief.digest:
        return False
    if any(current.held.get(key, base) != base for key, base in situation.bases.items()):
        return False
    return not (current.commands and stale(situation, current))


def hold(situation: Situation, record: Record) -> dict[str, int] | None:
    """For a plan gone back to: the rollback that is asked for, or the one that already stands."""
    current = record.current
    if not (record.roll_back or rolled_back(situation, current)):
        return None
    known = {key: target.base for key, target in current.targets.items()} | (current.held or {}) if current else {}
    return known | situation.bases
