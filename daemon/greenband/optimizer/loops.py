"""A spanning tree of the network, and short loops that between them account for every closed path."""

from collections import defaultdict, deque
from collections.abc import Hashable, Iterable, Sequence
from typing import NamedTuple

Step = tuple[int, int]  # an edge's index, and 1 along it or -1 against it
_Neighbours = dict[Hashable, list[tuple[Hashable, Step]]]


class Branch(NamedTuple):
    node: Hashable
    parent: Hashable
    step: Step | None  # None at a root


def tree_and_loops(
    nodes: Sequence[Hashable], edges: Sequence[tuple[Hashable, Hashable]]
) -> tuple[list[Branch], list[list[Step]]]:
    """Walk the network breadth first. Parents precede children in the tree, and earlier nodes are the roots.

    An edge between two nodes already reached closes a loop, by the shortest way back over the edges walked so far.
    So each loop holds one edge that no earlier loop has, which makes every closed path a whole-number sum of loops,
    and on a street grid the loops are the blocks. An exact minimum cycle basis would take cubic time.
    """
    neighbours: _Neighbours = defaultdict(list)
    for index, (tail, head) in enumerate(edges):
        neighbours[tail].append((head, (index, 1)))
        neighbours[head].append((tail, (index, -1)))

    tree: dict[Hashable, Branch] = {}
    loops = []
    walked: _Neighbours = defaultdict(list)
    used = set()
    for root in nodes:
        if root in tree:
            continue
        tree[root] = Branch(root, root, None)
        queue = deque([root])
        while queue:
            node = queue.popleft()
            for other, (index, sign) in neighbours[node]:
                if index in used:
                    continue
                if other in tree:
                    loops.append([(index, sign), *_shortest_path(walked, other, node)])
                else:
                    tree[other] = Branch(other, node, (index, sign))
                    queue.append(other)
                used.add(index)
                walked[node].append((other, (index, sign)))
                walked[other].append((node, (index, -sign)))
    return list(tree.values()), loops


def clusters(signals: Iterable[str], ties: Sequence[tuple[str, str]]) -> list[list[str]]:
    """The sets of signals that are tied together."""
    found: list[list[str]] = []
    for branch in tree_and_loops(list(signals), ties)[0]:
        if branch.step is None:
            found.append([])
        found[-1].append(str(branch.node))
    return found


def _shortest_path(neighbours: _Neighbours, start: Hashable, goal: Hashable) -> list[Step]:
    paths: dict[Hashable, list[Step]] = {start: []}
    queue = deque([start])
    while goal not in paths:
        node = queue.popleft()
        for other, step in neighbours[node]:
            if other not in paths:
                paths[other] = [*paths[node], step]
                queue.append(other)
    return paths[goal]
