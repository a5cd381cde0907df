"""Scenario files, and building a problem's controllers to one."""

import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from datetime import tzinfo
from random import Random
from typing import Annotated, Any, Literal, TypeVar

from pydantic import BaseModel, ConfigDict, Field, field_validator

from greenband_simulator.cabinet import Cabinet, OffsetReference, PhaseNumber, cabinets
from greenband_simulator.controller import Controller
from greenband_simulator.inputs import InputError, checked, find_zone, within
from greenband_simulator.link import LinkFaults
from greenband_simulator.objects.profiles import PROFILES, Profile
from greenband_simulator.objects.quirks import Quirks
from greenband_simulator.planned_faults import Byte, Fault, ForSignals, Row, Splits
from greenband_simulator.replay.saved import is_saved_probe, saved_cabinets
from greenband_simulator.traffic import Traffic
from greenband_simulator.unit.schedule import Entry
from greenband_simulator.unit.transitions import Transition

_Table = TypeVar("_Table", bound=ForSignals)
_Clearances = dict[Annotated[int, Field(ge=1)], Annotated[float, Field(strict=True, ge=0, le=25.5)]]
_TABLES = (
    "quirks",
    "link",
    "sequence",
    "timing_plan",
    "hidden",
    "pattern",
    "own_splits",
    "schedule",
    "traffic",
    "fault",
)

Makes = Profile | Literal["mixed"]


class _Quirks(Quirks, ForSignals):
    pass


class _Link(LinkFaults, ForSignals):
    pass


class _Entry(Entry, ForSignals):
    pass


class _Sequence(ForSignals):
    number: Row
    rings: list[list[PhaseNumber]]


class _Pattern(ForSignals):
    number: Row
    cycle_s: Byte | None = None
    offset_s: Byte | None = None
    splits_s: Splits | None = None
    sequence_number: Byte | None = None
    split_number: Row | None = None
    omitted_phases: tuple[PhaseNumber, ...] = ()


class _OwnSplits(ForSignals):
    patterns: tuple[Row, ...]


class _TimingPlan(ForSignals):
    number: Row
    yellow_s: _Clearances | None = None
    red_s: _Clearances | None = None


class _Hidden(ForSignals):
    pattern: Row
    offset_reference: OffsetReference | None = None
    timing_plan: Row | None = None


class Scenario(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    format: Literal[1]
    seed: int = Field(default=0, strict=True)
    time_zone: str | None = None
    transition: Transition | None = None
    quirks: tuple[_Quirks, ...] = ()
    link: tuple[_Link, ...] = ()
    sequence: tuple[_Sequence, ...] = ()
    pattern: tuple[_Pattern, ...] = ()
    own_splits: tuple[_OwnSplits, ...] = ()
    timing_plan: tuple[_TimingPlan, ...] = ()
    hidden: tuple[_Hidden, ...] = ()
    schedule: tuple[_Entry, ...] = ()
    traffic: tuple[Traffic, ...] = ()
    fault: tuple[Fault, ...] = ()

    @field_validator(*_TABLES, mode="before")
    @classmethod
    def _one_or_many(cls, tables: object) -> object:
        return [tables] if isinstance(tables, dict) else tables


def build_controllers(
    problem: Mapping[str, Any],
    now: Callable[[], float] = time.time,
    *,
    time_zone: tzinfo | str | None = None,
    quirks: Quirks | Mapping[str, Quirks] | None = None,
    transition: Transition | None = None,
    scenario: Mapping[str, Any] | None = None,
    seed: int | None = None,
) -> dict[str, Controller]:
    """A controller for each signal in the JSON data of a problem or a saved probe, by id and in the file's order.

    `scenario` is a scenario file's TOML data, and the other arguments override it. `quirks` is for every signal,
    or by signal id. Raises InputError.
    """
    data = {"format": 1} if scenario is None else scenario
    return stage(street_in(problem), data, now, time_zone=time_zone, quirks=quirks, transition=transition, seed=seed)


def street_in(data: Any) -> list[Cabinet]:
    return saved_cabinets(data) if is_saved_probe(data) else cabinets(data)


def stage(
    street: Sequence[Cabinet],
    data: Any,
    now: Callable[[], float] = time.time,
    *,
    time_zone: tzinfo | str | None = None,
    quirks: Quirks | Mapping[str, Quirks] | None = None,
    transition: Transition | None = None,
    seed: int | None = None,
    profile: Makes | None = None,
) -> dict[str, Controller]:
    """Put a controller in each cabinet. Any InputError is about the scenario or the profile."""
    scenario = checked(Scenario, data)
    _check_signals(scenario, {cabinet.id for cabinet in street})
    saved_zone = next((cabinet.recording.time_zone for cabinet in street if cabinet.recording), None)
    with within("time_zone"):
        zone = find_zone(time_zone or scenario.time_zone or saved_zone)
    seed = scenario.seed if seed is None else seed
    controllers = {}
    for k, cabinet in enumerate(street):
        given = quirks.get(cabinet.id) if isinstance(quirks, Mapping) else quirks
        keys = given.model_dump(exclude_unset=True) if given else _merged(scenario.quirks, cabinet.id)
        if cabinet.recording:
            keys, given = cabinet.recording.habits | keys, None
        if profile:
            keys["profile"] = list(PROFILES)[k % len(PROFILES)] if profile == "mixed" else profile
        with within(f"signal {cabinet.id!r}"):
            controller = Controller(cabinet, now, zone, given or Quirks(**keys), seed)
        controller.link.faults = LinkFaults(**_merged(scenario.link, cabinet.id))
        if mode := transition or scenario.transition:
            controller.set_transition(mode)
        _program(controller, scenario)
        for number, traffic in _covering(scenario.traffic, cabinet.id):
            with within(f"traffic #{number}, signal {cabinet.id!r}"):
                traffic.send(controller, Random(f"{seed} traffic {number} {cabinet.id!r}"))
        for number, fault in _covering(scenario.fault, cabinet.id):
            with within(f"fault #{number}, signal {cabinet.id!r}"):
                fault.plan(controller, Random(f"{seed} fault {number} {cabinet.id!r}"))
        controllers[cabinet.id] = controller
    return controllers


def _check_signals(scenario: Scenario, known: set[str]) -> None:
    for name in _TABLES:
        for number, table in enumerate(getattr(scenario, name), start=1):
            if unknown := set(table.signals or ()) - known:
                raise InputError(f"{name} #{number}.signals: the problem has no signal {min(unknown)!r}")


def _covering(tables: Sequence[_Table], signal_id: str) -> Iterator[tuple[int, _Table]]:
    return ((number, table) for number, table in enumerate(tables, start=1) if table.covers(signal_id))


def _merged(tables: Sequence[ForSignals], signal_id: str) -> dict[str, Any]:
    """Later tables override earlier ones, key by key."""
    keys: dict[str, Any] = {}
    for _, table in _covering(tables, signal_id):
        keys |= table.model_dump(exclude_unset=True, exclude={"signals"})
    return keys


def _program(controller: Controller, scenario: Scenario) -> None:
    place = f"signal {controller.id!r}"
    for number, sequence in _covering(scenario.sequence, controller.id):
        with within(f"sequence #{number}, {place}"):
            controller.edit_sequence(sequence.number, sequence.rings)
    for number, plan in _covering(scenario.timing_plan, controller.id):
        with within(f"timing_plan #{number}, {place}"):
            controller.add_timing_plan(plan.number, plan.yellow_s, plan.red_s)
    for number, hidden in _covering(scenario.hidden, controller.id):
        with within(f"hidden #{number}, {place}"):
            controller.set_hidden(hidden.pattern, hidden.offset_reference, hidden.timing_plan)
    for number, pattern in _covering(scenario.pattern, controller.id):
        with within(f"pattern #{number}, {place}"):
            controller.add_pattern(**pattern.model_dump(exclude={"signals", "omitted_phases"}))
            controller.edit_pattern(pattern.number, omitted_phases=pattern.omitted_phases)
    for number, own in _covering(scenario.own_splits, controller.id):
        with within(f"own_splits #{number}, {place}"):
            controller.free_split_tables(*own.patterns)
    if entries := [entry for _, entry in _covering(scenario.schedule, controller.id)]:
        with within(f"schedule, {place}"):
            controller.set_schedule(entries)
    if scenario.sequence or scenario.pattern or scenario.timing_plan or scenario.hidden or entries:
        controller.start_in_step()
