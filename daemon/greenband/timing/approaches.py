"""The traffic that arrives at each stop line, and where it goes. Optional: bands need none of it."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Self

from pydantic import Field, model_validator

from greenband.timing.fields import Distance, Flag, Model, Name, PhaseNumber, Rings, Speed, repeated
from greenband.timing.rings import phases_of

MAX_APPROACHES = 100_000
LANE_VPH = 1800.0  # where no saturation flow is given
DETECTOR_M = 10.0  # where no length is given
Flow = Annotated[float, Field(strict=True, ge=0, le=50_000)]


class Turn(Model):
    """With no phases of either kind, it is never stopped."""

    id: Name
    volume_vph: Flow
    lanes: Annotated[int, Field(strict=True, ge=0, le=99)] = 1
    saturation_vph: Annotated[Flow, Field(gt=0)] | None = None
    phases: tuple[PhaseNumber, ...] = ()
    permitted_phases: tuple[PhaseNumber, ...] = ()
    permitted_vph: Annotated[Flow, Field(gt=0)] | None = None
    turns_on_red: Flag = False
    to: Name | None = None
    shares_with: Name | None = None  # a turn with no lanes and none named here uses the `usual_host`
    shared_share: Annotated[float, Field(strict=True, ge=0, le=1)] | None = None  # None loads the lanes evenly
    bay_m: Distance | None = None
    calls: tuple[PhaseNumber, ...] | None = None  # None for its own phases, or else its permitted ones
    detector_m: Distance = DETECTOR_M


class Approach(Model):
    id: Name
    signal: Name
    distance_m: Distance
    speed_kmh: Speed
    turns: tuple[Turn, ...] = Field(min_length=1, max_length=12)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if twice := repeated(turn.id for turn in self.turns):
            raise ValueError(f'two turns have the id "{twice[0]}"')
        owners = {turn.id for turn in self.turns if turn.lanes}
        for turn in self.turns:
            if turn.shares_with not in {None, *owners} - {turn.id}:
                raise ValueError(
                    f'turn "{turn.id}" shares with "{turn.shares_with}", which is no other turn with lanes'
                )
        return self

    @property
    def volume_vph(self) -> float:
        return sum(turn.volume_vph for turn in self.turns)

    @property
    def usual_host(self) -> Turn:
        """The turn whose lanes are used by any that has none and names no other: "T", or else the busiest."""
        if with_lanes := [turn for turn in self.turns if turn.lanes]:
            return max(with_lanes, key=lambda turn: (turn.id == "T", turn.volume_vph))
        return max(self.turns, key=lambda turn: turn.volume_vph)


def check_approaches(approaches: Sequence[Approach], rings: Mapping[str, Rings]) -> None:
    """Raise ValueError unless each approach is at a known signal, on its phases, and is fed by at most one other."""
    if twice := repeated(approach.id for approach in approaches):
        raise ValueError(f'two approaches have the id "{twice[0]}"')
    feeders: dict[str, str | None] = dict.fromkeys(approach.id for approach in approaches)
    for approach in approaches:
        place = f'approach "{approach.id}"'
        if approach.signal not in rings:
            raise ValueError(f'{place}: signal "{approach.signal}" is not a signal')
        for turn in approach.turns:
            named = {*turn.phases, *turn.permitted_phases, *(turn.calls or ())}
            if strangers := named - set(phases_of(rings[approach.signal])):
                raise ValueError(f'{place}: turn "{turn.id}" names phase {min(strangers)}, which its signal lacks')
            if turn.to is None:
                continue
            if turn.to not in feeders:
                raise ValueError(f'{place}: turn "{turn.id}" goes to "{turn.to}", which is not an approach')
            if feeders[turn.to] not in (None, approach.signal):
                raise ValueError(f'approach "{turn.to}" is fed by both "{feeders[turn.to]}" and "{approach.signal}"')
            feeders[turn.to] = approach.signal


def served(approaches: Sequence[Approach], rings: Mapping[str, Rings]) -> tuple[Approach, ...]:
    """The approaches as these signals now run: without other signals, omitted phases, or turns that have no other."""
    kept = []
    for approach in (each for each in approaches if each.signal in rings):
        if turns := _running_turns(approach, set(phases_of(rings[approach.signal]))):
            kept.append((approach, turns))
    ids = {None, *(approach.id for approach, _ in kept)}
    linked = [(a, tuple(t if t.to in ids else t.model_copy(update={"to": None}) for t in turns)) for a, turns in kept]
    return tuple(a if turns == a.turns else a.model_copy(update={"turns": turns}) for a, turns in linked)


def _running_turns(approach: Approach, running: set[int]) -> tuple[Turn, ...]:
    def runs(turn: Turn) -> bool:
        phases = {*turn.phases, *turn.permitted_phases}
        return not phases or bool(phases & running)

    turns = list(filter(runs, approach.turns))
    ids, kept = {turn.id for turn in turns}, []
    for turn in turns:
        update: dict[str, object] = {} if turn.shares_with in (None, *ids) else {"shares_with": None}
        for key in ("phases", "permitted_phases", "calls"):
            if not running.issuperset(listed := getattr(turn, key) or ()):
                update[key] = tuple(phase for phase in listed if phase in running)
        kept.append(turn.model_copy(update=update) if update else turn)
    return tuple(kept)
