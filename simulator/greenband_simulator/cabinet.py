"""What a problem file says of each cabinet: its phases, rings and timing, in the units a controller holds."""

import math
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Annotated, Any, Literal, TypeVar

from pydantic import BaseModel, Field

from greenband_drivers.ntcip.snmp import Oid
from greenband_simulator.inputs import InputError, SignalId, checked, within
from greenband_simulator.objects.catalogue import Sizes, Stored
from greenband_simulator.rounding import nearest, whole_splits

MOST_PHASES, MOST_RINGS = 32, 4
_USUAL_MIN_GREEN_S = 5
_SUM_TOLERANCE_S = 0.051

Rings = tuple[tuple[tuple[int, ...], ...], ...]
"""Ring, then barrier group, then phases in running order."""

OffsetReference = Literal[
    "first_green_start",
    "first_green_end",
    "first_yellow_end",
    "first_red_end",
    "last_green_start",
    "last_green_end",
    "last_yellow_end",
    "last_red_end",
]
PhaseNumber = Annotated[int, Field(strict=True, ge=1, le=MOST_PHASES)]
_Seconds = Annotated[float, Field(strict=True, ge=0, le=255)]
_Cycle = Annotated[float, Field(strict=True, ge=1, allow_inf_nan=False)]
_Clearance = Annotated[float, Field(strict=True, ge=0, le=25.5)]


class _Phase(BaseModel):
    split_s: _Seconds
    yellow_s: _Clearance
    red_s: _Clearance
    min_split_s: _Seconds | None = None

    @property
    def clearance_s(self) -> float:
        return (nearest(self.yellow_s * 10) + nearest(self.red_s * 10)) / 10

    @property
    def usual_min_green_s(self) -> float:
        return _USUAL_MIN_GREEN_S if self.min_split_s is None else self.min_split_s - self.clearance_s


class _Actuated(BaseModel):
    min_green_s: _Seconds = _USUAL_MIN_GREEN_S
    extension_s: _Clearance = 3
    max_green_s: _Seconds | None = None
    recall: Literal["none", "minimum", "pedestrian", "maximum"] = "none"
    dual_entry: bool = False


class _Actuation(BaseModel):
    force_offs: Literal["fixed", "floating"] = "fixed"
    phases: dict[str, _Actuated]


class _Crossing(BaseModel):
    walk_s: _Seconds
    dont_walk_s: _Seconds


class Named(BaseModel):
    id: SignalId = Field(min_length=1)


_Entry = TypeVar("_Entry", bound=Named)


class _Signal(Named):
    offset_s: _Seconds
    offset_reference: OffsetReference
    coordinated_phases: list[PhaseNumber] = Field(min_length=1)
    rings: list[list[list[PhaseNumber]]] = Field(min_length=1, max_length=MOST_RINGS)
    phases: dict[str, _Phase]
    actuation: _Actuation | None = None
    crossings: dict[str, _Crossing] = {}
    cycle_s: _Cycle | None = None


class _Problem(BaseModel):
    format: Literal[1]
    cycle_s: _Cycle
    signals: list[dict[str, Any]] = Field(min_length=1)


@dataclass(frozen=True)
class Phase:
    split_s: int
    min_green_s: int
    yellow_tenths: int
    red_tenths: int
    passage_tenths: int
    max_green_s: int | None
    recall: str
    dual_entry: bool
    walk_s: int
    dont_walk_s: int


@dataclass(frozen=True)
class Recording:
    """What a real controller answered."""

    sizes: Sizes
    values: dict[Oid, Stored]
    habits: dict[str, Any]  # keys of Quirks
    time_zone: str | None


@dataclass(frozen=True)
class Cabinet:
    id: str
    rings: Rings
    phases: dict[int, Phase]
    coordinated_phases: frozenset[int]
    offset_reference: str
    cycle_s: int
    offset_s: int
    floating: bool
    recording: Recording | None = None

    def compatible(self, phase: int) -> list[int]:
        """The phases that may be green with this one: those of other rings between the same barriers."""
        group = next(group for group in zip(*self.rings, strict=True) if any(phase in order for order in group))
        return sorted(other for order in group if phase not in order for other in order)


def cabinets(problem: Any) -> list[Cabinet]:
    """One cabinet for each signal of a problem file's JSON data, in the file's order."""
    group = checked(_Problem, problem)
    return cabinets_from(group.signals, "signal", _Signal, lambda signal: _cabinet(signal, group.cycle_s))


def cabinets_from(
    entries: Iterable[dict[str, Any]], noun: str, model: type[_Entry], build: Callable[[_Entry], Cabinet]
) -> list[Cabinet]:
    """An error names its entry, which the file calls a `noun`. No two may share an id."""
    found: dict[str, Cabinet] = {}
    for number, data in enumerate(entries, start=1):
        with within(f"{noun} {data['id']!r}" if "id" in data else f"{noun} #{number}"):
            entry = checked(model, data)
            if entry.id in found:
                raise InputError(f"id: another {noun} has the same one")
            found[entry.id] = build(entry)
    return list(found.values())


def _cabinet(signal: _Signal, group_cycle_s: float) -> Cabinet:
    phases = _running_phases(signal)
    exact_cycle_s = signal.cycle_s or group_cycle_s
    _check_timing(signal, phases, exact_cycle_s)
    if abs(math.remainder(group_cycle_s, exact_cycle_s)) > 1e-6:
        raise InputError(f"cycle_s: {exact_cycle_s:g} s does not divide the group's {group_cycle_s:g} s")
    cycle_s = nearest(exact_cycle_s)
    wanted_s = {number: phase.split_s for number, phase in phases.items()}
    comfortable_s = {n: math.ceil(max(p.min_split_s or 0, p.clearance_s + 1)) for n, p in phases.items()}
    bare_s = {number: math.floor(phase.clearance_s) + 1 for number, phase in phases.items()}
    least_s = {n: max(bare_s[n], min(comfortable_s[n], math.ceil(wanted_s[n]))) for n in phases}
    splits_s = whole_splits(cycle_s, signal.rings, wanted_s, least_s)
    splits_s = splits_s or whole_splits(cycle_s, signal.rings, wanted_s, bare_s)
    if splits_s is None:
        raise InputError("phases: no whole-second splits leave every phase some green")
    return Cabinet(
        signal.id,
        tuple(tuple(map(tuple, ring)) for ring in signal.rings),
        {number: _programmed(signal, str(number), splits_s[number]) for number in phases},
        frozenset(signal.coordinated_phases),
        signal.offset_reference,
        cycle_s,
        nearest(signal.offset_s) % cycle_s,
        floating=bool(signal.actuation and signal.actuation.force_offs == "floating"),
    )


def _programmed(signal: _Signal, key: str, split_s: int) -> Phase:
    """What must be timed in every cycle is cut to fit the split: a controller would otherwise refuse the pattern."""
    phase = signal.phases[key]
    pretimed = _Actuated.model_construct(min_green_s=phase.usual_min_green_s, extension_s=0, recall="maximum")
    actuated = signal.actuation.phases.get(key, pretimed) if signal.actuation else pretimed
    green_s = math.floor(split_s - phase.clearance_s + 1e-6)
    crossing = signal.crossings.get(key, _Crossing(walk_s=0, dont_walk_s=0))
    walk_s, dont_walk_s = nearest(crossing.walk_s), nearest(crossing.dont_walk_s)
    if actuated.recall == "pedestrian":
        dont_walk_s = min(dont_walk_s, green_s)
        walk_s = min(walk_s, green_s - dont_walk_s)
    return Phase(
        split_s=split_s,
        min_green_s=min(max(1, math.ceil(actuated.min_green_s - 1e-6)), green_s),
        yellow_tenths=nearest(phase.yellow_s * 10),
        red_tenths=nearest(phase.red_s * 10),
        passage_tenths=nearest(actuated.extension_s * 10),
        max_green_s=None if actuated.max_green_s is None else math.ceil(actuated.max_green_s),
        recall=actuated.recall,
        dual_entry=actuated.dual_entry,
        walk_s=walk_s,
        dont_walk_s=dont_walk_s,
    )


def _running_phases(signal: _Signal) -> dict[int, _Phase]:
    if len({len(ring) for ring in signal.rings}) > 1:
        raise InputError("rings: every ring needs the same number of barrier groups")
    running = Counter(phase for ring in signal.rings for order in ring for phase in order)
    for number, count in running.items():
        if count > 1:
            raise InputError(f"rings: phase {number} appears more than once")
    if odd := {str(number) for number in running} ^ set(signal.phases):
        raise InputError(f"phases: phase {min(odd)} must be in both rings and phases")
    if idle := set(signal.coordinated_phases) - set(running):
        raise InputError(f"coordinated_phases: phase {min(idle)} is not in rings")
    for key, named in (("actuation", signal.actuation and signal.actuation.phases), ("crossings", signal.crossings)):
        if strangers := set(named or ()) - set(signal.phases):
            raise InputError(f"{key}: phase {min(strangers)} is not in rings")
    return {number: signal.phases[str(number)] for number in sorted(running)}


def _check_timing(signal: _Signal, phases: dict[int, _Phase], cycle_s: float) -> None:
    if cycle_s > 255:
        raise InputError(f"cycle_s: {cycle_s:g} s is over the 255 s that NTCIP carries")
    if signal.offset_s >= cycle_s:
        raise InputError(f"offset_s: {signal.offset_s:g} s is not less than the cycle of {cycle_s:g} s")
    for number, phase in phases.items():
        if phase.split_s <= phase.yellow_s + phase.red_s:
            raise InputError(f"phases.{number}.split_s: {phase.split_s:g} s leaves no green")
        if phase.split_s < (phase.min_split_s or 0):
            raise InputError(f"phases.{number}.split_s: {phase.split_s:g} s is below min_split_s")
    total_s = 0.0
    for barrier, group in enumerate(zip(*signal.rings, strict=True), start=1):
        lengths_s = sorted(sum(phases[number].split_s for number in order) for order in group if order)
        if lengths_s and lengths_s[-1] - lengths_s[0] > _SUM_TOLERANCE_S:
            raise InputError(f"phases: the rings take {lengths_s[0]:g} s and {lengths_s[-1]:g} s to barrier {barrier}")
        total_s += max(lengths_s, default=0)
    if abs(total_s - cycle_s) > _SUM_TOLERANCE_S:
        raise InputError(f"phases: the splits total {total_s:g} s in a cycle of {cycle_s:g} s")
