"""Which neighbour's lanes a turn may use, and how much of its traffic does."""

from collections.abc import Sequence
from typing import NamedTuple

from greenband.synchro.network import LaneGroup

_ROUNDING_VPH = 5  # each flow is written as a whole number


class Sharing(NamedTuple):
    host: str  # the turn whose lanes are used
    share: float | None  # of the turn's volume; None where the file does not say, or it has no lane of its own


def sharing_of(group: LaneGroup, approach: Sequence[LaneGroup]) -> Sharing | None:
    """`approach` holds all the turns from the same road."""
    hosts = [host for host in _neighbours(group, approach) if host.lends(towards_centre=group.place < host.place)]
    if group.lanes:
        # A lane that is marked as shared towards the through lanes is shared with a turn that lies between.
        hosts = [host for host in hosts if not group.is_through and not _has_turn_between(group, host, approach)]
    if not hosts:
        return None
    return Sharing(hosts[0].turn, _share_elsewhere(group, approach) if group.lanes else None)


def _neighbours(group: LaneGroup, approach: Sequence[LaneGroup]) -> list[LaneGroup]:
    """The nearest turn with lanes on each side, the through movement first."""
    owners = sorted((other for other in approach if other.lanes), key=lambda other: other.place)
    inner = [other for other in owners if other.place < group.place][-1:]
    outer = [other for other in owners if other.place > group.place][:1]
    return sorted(inner + outer, key=lambda other: not other.is_through)


def _has_turn_between(group: LaneGroup, host: LaneGroup, approach: Sequence[LaneGroup]) -> bool:
    low, high = sorted((group.place, host.place))
    return any(low < other.place < high and other.volume_vph for other in approach)


def _share_elsewhere(group: LaneGroup, approach: Sequence[LaneGroup]) -> float | None:
    """What Lane Group Flow does not leave in the turn's own lanes, once their other users are counted out."""
    if group.group_flow_vph is None or not group.flow_vph or not _flows_add_up(approach):
        return None
    guests = (other for other in approach if not other.lanes and other.volume_vph)
    guests_vph = sum(
        other.flow_vph for other in guests if (its := sharing_of(other, approach)) and its.host == group.turn
    )
    return round(min(max(1 - (group.group_flow_vph - guests_vph) / group.flow_vph, 0.0), 1.0), 3)


def _flows_add_up(approach: Sequence[LaneGroup]) -> bool:
    """Lane Group Flow is worked out from the volumes, and goes stale when someone edits one in the file."""
    unexplained_vph = sum((group.group_flow_vph or 0) - group.flow_vph for group in approach)
    return abs(unexplained_vph) <= _ROUNDING_VPH
