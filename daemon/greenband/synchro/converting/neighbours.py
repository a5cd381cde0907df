"""The signals around a street that is re-timed alone. They stay as they are, and their delay is counted."""

from collections.abc import Sequence

from greenband.synchro.converting.controllers import Controller, Roster
from greenband.synchro.converting.groups import Group
from greenband.synchro.converting.streets import Tracer
from greenband.synchro.converting.volumes import traffic_of
from greenband.synchro.network import Network

_LINKS = 4  # from the street: how far its platoons are followed


def neighbours_of(
    group: Group, groups: Sequence[Group], network: Network, tracer: Tracer, roster: Roster
) -> list[Controller]:
    """The controllers that keep step with the group, and exchange traffic with it."""
    taken = {controller.id for other in groups if other is not group for controller in other.controllers}
    in_step = [each for each in roster.usable.values() if not group.cycle_s % each.cycle_s and each.id not in taken]
    approaches = traffic_of(network, tracer, in_step, roster.at_node)
    signal_of = {approach.id: approach.signal for approach in approaches}
    links = [{each.signal, signal_of[turn.to]} for each in approaches for turn in each.turns if turn.to]
    reached = own = {controller.signal.id for controller in group.controllers}
    for _ in range(_LINKS):
        reached = reached.union(*(link for link in links if not link.isdisjoint(reached)))
    return [each for each in in_step if each.signal.id in reached - own]
