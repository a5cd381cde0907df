"""Gathering sections of streets into coordinated groups."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import NamedTuple

from greenband.synchro.converting.controllers import Controller
from greenband.synchro.converting.streets import Street
from greenband.synchro.network import Network


class Group(NamedTuple):
    name: str
    cycle_s: float
    controllers: list[Controller]
    sections: list[Street]


def groups_of(network: Network, sections: Sequence[Street], stem: str) -> list[Group]:
    """The sections that share a cycle and a road network, largest group first. Half cycles go with their neighbours."""
    area = _components(network.links)
    tied = _components((a.id, b.id) for section in sections for a, b in pairwise(section.controllers))
    longest_s: defaultdict[int, float] = defaultdict(float)
    for controller in (controller for section in sections for controller in section.controllers):
        longest_s[tied[controller.id]] = max(longest_s[tied[controller.id]], controller.cycle_s)
    gathered: defaultdict[tuple[int, float], list[Street]] = defaultdict(list)
    for section in sections:
        first = section.outbound[0]
        gathered[area[first.nodes[0]], longest_s[tied[first.start.controller.id]]].append(section)

    cycles = Counter(cycle_s for _, cycle_s in gathered)
    groups = []
    for (_, cycle_s), members in gathered.items():
        by_id = {controller.id: controller for section in members for controller in section.controllers}
        name = f"{stem}-{cycle_s:g}s" + (f"-{min(by_id)}" if cycles[cycle_s] > 1 else "")
        groups.append(Group(name, cycle_s, [by_id[intid] for intid in sorted(by_id)], members))
    return sorted(groups, key=lambda group: (-len(group.controllers), group.controllers[0].id))


def _components(edges: Iterable[tuple[int, int]]) -> dict[int, int]:
    """For each end of an edge, one member that stands for all it is connected to."""
    neighbours = defaultdict(list)
    for first, second in edges:
        neighbours[first].append(second)
        neighbours[second].append(first)
    roots: dict[int, int] = {}
    for root in neighbours:
        waiting = [root]
        while waiting:
            member = waiting.pop()
            if member not in roots:
                roots[member] = root
                waiting += neighbours[member]
    return roots
