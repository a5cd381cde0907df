"""Which turns wait in which lanes."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from greenband.timing.approaches import LANE_VPH, Approach, Turn

PERMITTED_SHARE = 0.3  # of the saturation flow, where no permitted flow is given
ON_RED_SHARE = 0.2
_BALANCING_ROUNDS = 8


class Feed(NamedTuple):
    approach: int
    queue: int  # upstream
    vehicles: float  # a cycle


class GiveWay(NamedTuple):
    """How a queue waits for gaps in another: in its permitted phases, or else on red."""

    to: int  # the queue that has priority
    on_red: bool
    share: float  # of that queue's traffic, which is in the way
    lanes: float  # that use the gaps
    gap_s: float  # the shortest that a driver takes
    headway_s: float  # of drivers who follow through one gap
    mean_vph: float = 0.0  # what the gaps would let through if the priority stream were spread evenly


@dataclass(frozen=True)
class Queue:
    """The lanes of one turn, and all the traffic that uses them."""

    approach: int
    owner: Turn
    users: tuple[tuple[Turn, float], ...]  # each with its vehicles an hour in these lanes
    volume_vph: float
    gives_way: GiveWay | None = None

    @property
    def lanes(self) -> int:
        return max(self.owner.lanes, 1)

    @property
    def saturation_vph(self) -> float:
        return _saturation_vph(self.owner)

    @property
    def permitted_vph(self) -> float:
        return self.owner.permitted_vph or PERMITTED_SHARE * self.saturation_vph

    @property
    def on_red_vph(self) -> float:
        """One driver who may not go on red holds up all the rest."""
        return ON_RED_SHARE * self.saturation_vph * all(turn.turns_on_red for turn, _ in self.users)

    @property
    def phases(self) -> tuple[int, ...]:
        """Protected or permitted."""
        return *self.owner.phases, *self.owner.permitted_phases

    @property
    def calls(self) -> tuple[int, ...]:
        owner = self.owner
        return owner.phases or owner.permitted_phases if owner.calls is None else owner.calls


def queues_of(index: int, approach: Approach) -> Iterator[Queue]:
    """The queues of the approach that has this index, leaving out lanes that nobody uses."""
    turns, usual_host = approach.turns, approach.usual_host
    owners = {turn.id: turn for turn in turns if turn.lanes or turn is usual_host}
    using_vph: dict[str, dict[Turn, float]] = {key: {owner: owner.volume_vph} for key, owner in owners.items()}
    for turn in (turn for turn in turns if turn.id not in owners):
        using_vph[turn.shares_with or usual_host.id][turn] = turn.volume_vph
    sharers = [(turn, owners[turn.shares_with]) for turn in owners.values() if turn.shares_with]
    for turn, host in sharers * _BALANCING_ROUNDS:  # a host may lend to both sides
        _share_out(turn, host, using_vph[turn.id], using_vph[host.id])
    for key, users in using_vph.items():
        if volume_vph := sum(users.values()):
            yield Queue(index, owners[key], tuple(users.items()), volume_vph)


def _share_out(turn: Turn, host: Turn, own_vph: dict[Turn, float], hosted_vph: dict[Turn, float]) -> None:
    """Divide a turn between its own lanes and its host's: as it says, or else so that both are equally full."""
    own_vph[turn], hosted_vph[turn] = turn.volume_vph, 0.0
    if turn.shared_share is None:
        own_flow, host_flow = _saturation_vph(turn), _saturation_vph(host)
        even_vph = (sum(own_vph.values()) * host_flow - sum(hosted_vph.values()) * own_flow) / (own_flow + host_flow)
        one_lane_vph = sum(own_vph.values()) / (turn.lanes + 1)  # only one of the host's lanes is shared
        moved_vph = min(max(even_vph, 0.0), one_lane_vph, turn.volume_vph)
    else:
        moved_vph = turn.shared_share * turn.volume_vph
    own_vph[turn], hosted_vph[turn] = turn.volume_vph - moved_vph, moved_vph


def _saturation_vph(turn: Turn) -> float:
    return turn.saturation_vph or LANE_VPH * max(turn.lanes, 1)
