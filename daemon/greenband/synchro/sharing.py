"""Which neighbour's lanes a turn may use, and how much of its traffic does."""

from collections.abc import Sequence
from typing import NamedTuple

from greenband.synchro.network import TURNS, LaneGroup

_WITH_LEFT, _WITH_RIGHT = 1, 2  # the bits of Shared


class Sharing(NamedTuple):
    host: str  # the turn whose lanes are used
    share: float | None  # of the turn's volume; None where the file does not say, or it has no lane of its own


def sharing_of(group: LaneGroup, approach: Sequence[LaneGroup]) -> Sharing | None:
    """`approach` holds all the turns from the same road."""
    hosts = [host for host in _neighbours(group, approach) if _lends_to(host, group)]
    if group.lanes:
        # A lane that is marked as shared towards the through lanes is shared with a turn that lies between.
        hosts = [host for host in hosts if not group.is_through and not _has_turn_between(group, host, approach)]
    if not hosts:
        return None
    return Sharing(hosts[0].turn, _share_elsewhere(group, approach) if group.lanes else None)


def _place(group: LaneGroup) -> int:
    return TURNS.index(group.turn)


def _neighbours(group: LaneGroup, approach: Sequence[LaneGroup]) -> list[LaneGroup]:
    """The nearest turn with lanes on each side, the through movement first."""
    owners = sorted((other for other in approach if other.lanes), key=_place)
    left = [other for other in owners if _place(other) < _place(group)][-1:]
    right = [other for other in owners if _place(other) > _place(group)][:1]
    return sorted(left + right, key=lambda other: not other.is_through)


def _lends_to(host: LaneGroup, group: LaneGroup) -> bool:
    return bool(host.shared & (_WITH_LEFT if _place(group) < _place(host) else _WITH_RIGHT))


def _has_turn_between(group: LaneGroup, host: LaneGroup, approach: Sequence[LaneGroup]) -> bool:
    low, high = sorted((_place(group), _place(host)))
    return any(low < _place(other) < high and other.volume_vph for other in approach)


def _share_elsewhere(group: LaneGroup, approach: Sequence[LaneGroup]) -> float | None:
    """What Lane Group Flow does not leave in the turn's own lanes, once their other users are counted out."""
    if group.group_flow_vph is None or not group.flow_vph:
        return None
    guests = (other for other in approach if not other.lanes and other.volume_vph)
    guests_vph = sum(
        other.flow_vph for other in guests if (its := sharing_of(other, approach)) and its.host == group.turn
    )
    return round(min(max(1 - (group.group_flow_vph - guests_vph) / group.flow_vph, 0.0), 1.0), 3)
