"""Which side of the road the traffic keeps to. UTDF does not say, and a yellow trap depends on it."""

from collections import Counter
from dataclasses import replace

from greenband.synchro.network import LaneGroup, Network, Node, NodeKind
from greenband.synchro.options import Side

_CLEARLY = 3  # times as many approaches for one side as for the other
_OPPOSED = 0.8  # of its saturation flow: Synchro gives less to a permitted turn that crosses traffic


def side_notes(network: Network, given: Side | None, could_swap: bool) -> list[str]:
    shown = side_shown(network)
    taken = given or "right"
    if shown not in (None, taken):
        return [
            f"The file's lanes and arrows suggest that traffic keeps {shown}, but it is taken to keep {taken}. "
            f"Yellow traps and turns on red depend on that. Give --driving-side {shown} if it keeps {shown}."
        ]
    if could_swap and not (given or shown):
        return [
            "The file does not show that traffic keeps right, so no swap is allowed that could trap either turn. "
            "Give --driving-side left or right."
        ]
    return []


def side_shown(network: Network) -> Side | None:
    """Told by which turns plainly cross traffic: they have the lanes, or wait for gaps, and the others do not."""
    crossing: Counter[str] = Counter()
    for node in (node for node in network.nodes.values() if node.kind == NodeKind.SIGNAL):
        for link in node.approaches:
            turns = {group.turn: group for group in node.groups_from(link.origin)}
            for turn, other in ("LR", "RL"):
                crossing[turn] += turn in turns and _looks_opposed(turns[turn], turns.get(other), turns.get("T"))
    if crossing["L"] > _CLEARLY * crossing["R"]:
        return "right"
    return "left" if crossing["R"] > _CLEARLY * crossing["L"] else None


def _looks_opposed(turn: LaneGroup, other: LaneGroup | None, through: LaneGroup | None) -> bool:
    if not (turn.lanes and through and through.lanes):
        return False
    if turn.permitted and turn.saturation_vph and turn.permitted_saturation_vph:
        return turn.permitted_saturation_vph < _OPPOSED * turn.saturation_vph
    has_arrow = bool(set(turn.protected) - set(through.phases))
    return has_arrow and not (other and other.lanes)


def keeping_left(node: Node) -> Node:
    return replace(node, lane_groups=tuple(replace(group, keeps_left=True) for group in node.lane_groups))
