"""Which side of the road the traffic keeps to. UTDF does not say, and a yellow trap depends on it."""

from collections import Counter
from dataclasses import replace

from greenband.synchro.network import LaneGroup, Network, Node, NodeKind

_CLEARLY = 3  # times as many approaches for the right as for the left
_OPPOSED = 0.8  # of its saturation flow: Synchro gives less to a permitted turn that crosses traffic


def plainly_keeps_right(network: Network) -> bool:
    """Whether the lefts are plainly the turns that cross: they have the lanes, or wait for gaps, and rights do not."""
    crossing: Counter[str] = Counter()
    for node in (node for node in network.nodes.values() if node.kind == NodeKind.SIGNAL):
        for link in node.approaches:
            turns = {group.turn: group for group in node.groups_from(link.origin)}
            for turn, other in ("LR", "RL"):
                crossing[turn] += turn in turns and _looks_opposed(turns[turn], turns.get(other), turns.get("T"))
    return crossing["L"] > _CLEARLY * crossing["R"]


def _looks_opposed(turn: LaneGroup, other: LaneGroup | None, through: LaneGroup | None) -> bool:
    if not (turn.lanes and through and through.lanes):
        return False
    if turn.permitted and turn.saturation_vph and turn.permitted_saturation_vph:
        return turn.permitted_saturation_vph < _OPPOSED * turn.saturation_vph
    has_arrow = bool(set(turn.protected) - set(through.phases))
    return has_arrow and not (other and other.lanes)


def keeping_left(node: Node) -> Node:
    return replace(node, lane_groups=tuple(replace(group, keeps_left=True) for group in node.lane_groups))
