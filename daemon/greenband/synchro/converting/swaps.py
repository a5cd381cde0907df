"""Which lefts may change between lead and lag without making a yellow trap.

A driver who waits to turn left on a plain green is trapped when that green ends while oncoming traffic keeps its
own. The test here is on the ring structure and not on the split times, because an actuated controller skips and
shortens phases: two lagging lefts that start together on paper do not in the street. So each pair's verdict holds
for every order of the other pairs.

A *left* here is the turn that crosses oncoming traffic, which is the right where traffic keeps left.
"""

from collections.abc import Iterator, Sequence
from itertools import product

from greenband.synchro.converting.sides import keeping_left
from greenband.synchro.network import OPPOSITE, LaneGroup, Network, Node, Plan
from greenband.timing.greens import EPSILON_S, barrier_times
from greenband.timing.problem import Signal
from greenband.timing.rings import MAX_SWAPPABLE, Pair

_Barrier = Sequence[tuple[int, ...]]
"""The phases of each ring between two barriers."""


def trap_free_pairs(network: Network, plan: Plan, signal: Signal, side_in_doubt: bool) -> tuple[Pair, ...]:
    """The left-and-through pairs that make no trap. They are the same whichever order these pairs now run in."""
    if len(plan.nodes) > 1:
        return ()  # at a diamond the sequence is what keeps the road between the ramps clear
    node = network.nodes[plan.id]
    readings = [node, keeping_left(node)] if side_in_doubt else [node]
    barriers = list(zip(*signal.rings, strict=True))
    pairs = [
        (min(group), max(group))
        for index, barrier in enumerate(barriers)
        if not _tied_to_walkers(node, barrier, barriers[index - 1])
        for group in barrier
        if _is_left_and_through(node, group)
        and not any(_could_trap(network, each, barrier, group) for each in readings)
    ]
    return tuple(sorted(pairs)[:MAX_SWAPPABLE])


def _served(node: Node, phase: int) -> list[LaneGroup]:
    return [group for group in node.lane_groups if phase in group.phases]


def _tied_to_walkers(node: Node, barrier: _Barrier, before: _Barrier) -> bool:
    """A phase with no vehicles may be a leading pedestrian interval or a train's, which the next phase must follow."""
    if any(phase in node.reserved_phases or not _served(node, phase) for group in barrier for phase in group):
        return True
    last = [group[-1] for group in before if group]
    return any(phase in node.reserved_phases for phase in last) or not any(_served(node, phase) for phase in last)


def _is_left_and_through(node: Node, group: tuple[int, ...]) -> bool:
    """A left arrow and a through phase, with no overlap but a right turn's. Split phasing is not such a pair."""
    if len(group) != 2:
        return False
    kinds = set()
    for phase in group:
        served = _served(node, phase)
        for lanes in served:
            if (lanes.is_through and len(lanes.phases) > 1) or (lanes.crosses and len(lanes.protected) > 1):
                return False
        arrow = any(lanes.crosses and phase in lanes.protected for lanes in served)
        kinds.add((arrow, any(lanes.is_through for lanes in served)))
    return kinds == {(True, False), (False, True)}


def _could_trap(network: Network, node: Node, barrier: _Barrier, pair: tuple[int, ...]) -> bool:
    running = {phase for group in barrier for phase in group}
    early = {phase for group in barrier for phase in group[:-1]}
    for turn in _yielding_turns(network, node):
        beside = [lanes for lanes in node.groups_from(turn.origin) if lanes.is_through]
        # Whether the head is a flashing arrow is not in the file, so the green of the next lane counts too.
        shown = {*turn.permitted, *(phase for lanes in beside for phase in lanes.phases)}
        if not shown:
            shown = {phase for lanes in node.groups_from(turn.origin) for phase in lanes.phases}
        others = [lanes for lanes in node.lane_groups if lanes.origin != turn.origin and not lanes.crosses]
        if shown & set(pair) and any(lanes.free and lanes.is_through for lanes in others):
            return True
        oncoming = {phase for lanes in others for phase in lanes.phases}
        for ending, lasting in product(shown & running, oncoming & running):
            if ending != lasting and (ending in pair or (lasting in pair and ending in early)):
                return True
    return False


def _yielding_turns(network: Network, node: Node) -> Iterator[LaneGroup]:
    """Every left and U-turn that is not plainly made on an arrow alone."""
    throughs = {phase for lanes in node.lane_groups if lanes.is_through for phase in lanes.phases}
    for turn in node.lane_groups:
        if not turn.crosses:
            continue
        if turn.phases or turn.free:
            yields = bool(turn.permitted or turn.free or throughs.intersection(turn.protected))
        elif turn.turn == "U":  # made from the left lane, on that lane's signal
            lefts = [lanes for lanes in node.groups_from(turn.origin) if lanes.crosses and lanes.phases]
            yields = turn.in_use and (turn.lanes > 0 or not lefts)
        else:  # uncounted is not banned: unless the exit is closed, somebody turns from the through lane
            exit_link = network.links.get((node.id, turn.destination or 0))
            yields = turn.in_use or exit_link is None or exit_link.lanes > 0
        if yields:
            yield turn


def could_conflict(node: Node, signal: Signal, pair: Pair) -> bool:
    """Whether a swap could bring together what the file keeps apart, such as opposing lefts whose paths cross."""
    times = barrier_times(signal, signal.rings)
    barrier = next(groups for groups in zip(*signal.rings, strict=True) if any(pair[0] in group for group in groups))
    for own, other in product(pair, (phase for group in barrier for phase in group if phase not in pair)):
        together_s = min(times[own].green_end, times[other].green_end) - max(
            times[own].green_start, times[other].green_start
        )
        if together_s <= EPSILON_S and not all(
            _compatible(*both) for both in product(_ruling(node, own), _ruling(node, other))
        ):
            return True
    return False


def _ruling(node: Node, phase: int) -> list[LaneGroup]:
    """The throughs and lefts to which the phase gives the right of way."""
    return [lanes for lanes in _served(node, phase) if lanes.is_through or (lanes.crosses and phase in lanes.protected)]


def _compatible(first: LaneGroup, second: LaneGroup) -> bool:
    facing = first.heading == OPPOSITE[second.heading] or first.destination == second.origin
    return first.origin == second.origin or (first.is_through and second.is_through and facing)
