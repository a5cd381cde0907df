"""Reading a saved probe. Unknown keys and objects are ignored, since a later release may save more."""

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, Any, Literal, cast

from pydantic import BaseModel, Field

from greenband_drivers.ntcip.snmp import Oid, oid_value
from greenband_simulator.cabinet import Cabinet, Named, OffsetReference, Phase, Recording, Rings, cabinets_from
from greenband_simulator.inputs import InputError, checked, find_zone, within
from greenband_simulator.objects import catalogue as o
from greenband_simulator.objects.database import Database
from greenband_simulator.objects.day_plans import pointer_to
from greenband_simulator.objects.quirks import Quirks
from greenband_simulator.unit.patterns import least_split_ms, program_for
from greenband_simulator.unit.programming import new_database
from greenband_simulator.unit.sequences import barrier_groups, enabled_phases

_MOST_ROWS, _MOST_SCHEDULE_ROWS, _MOST_VALUE = 255, 65535, 2**32 - 1
_POINTERS = {"split": o.SPLIT_NUMBER, "day": o.DAY_PLAN}
_BLANK = Phase(
    split_s=1,
    min_green_s=5,
    yellow_tenths=40,
    red_tenths=10,
    passage_tenths=0,
    max_green_s=None,
    recall="maximum",
    dual_entry=False,
    walk_s=0,
    dont_walk_s=0,
)
"""A phase, in whatever was not saved of it."""

_Reading = tuple[o.Object, tuple[int, ...], o.Stored]


class _Controller(Named):
    offset_reference: OffsetReference | None = None
    rings: list[list[list[Annotated[int, Field(strict=True, ge=1, le=_MOST_ROWS)]]]] = Field(min_length=1)
    values: dict[str, Any] = Field(min_length=1)
    missing: list[str] = Field(default_factory=list)
    values_per_request: int | None = Field(default=None, strict=True, ge=1)
    cycle_counts_up: bool | None = None


class _Probe(BaseModel):
    format: Literal[1]
    time_zone: str | None = None
    controllers: list[dict[str, Any]] = Field(min_length=1)


def is_saved_probe(data: object) -> bool:
    return isinstance(data, Mapping) and "controllers" in data and "signals" not in data


def saved_cabinets(data: Any) -> list[Cabinet]:
    """One cabinet for each controller of a saved probe's JSON data, in the file's order."""
    probe = checked(_Probe, data)
    if probe.time_zone is not None:
        with within("time_zone"):
            find_zone(probe.time_zone)
    return cabinets_from(probe.controllers, "controller", _Controller, lambda saved: _cabinet(saved, probe.time_zone))


def _cabinet(saved: _Controller, time_zone: str | None) -> Cabinet:
    """The file's rings fill in for what the controller would not say. Where it did say, its own tables decide."""
    readings = _readings(saved.values)
    rings: Rings = tuple(tuple(map(tuple, ring)) for ring in saved.rings)
    listed = Counter(phase for ring in rings for order in ring for phase in order)
    if len({len(ring) for ring in rings}) > 1 or not listed:
        raise InputError("rings: every ring needs the same number of barrier groups, and some must have phases")
    if max(listed.values()) > 1:
        raise InputError(f"rings: phase {listed.most_common(1)[0][0]} appears more than once")
    sizes = _sizes(readings, o.Sizes(phases=max(16, *listed), rings=max(2, len(rings))))
    if max(listed) > sizes.phases or len(rings) > sizes.rings:
        raise InputError(f"rings: they do not fit maxPhases {sizes.phases} and maxRings {sizes.rings}")
    values = _values(readings, sizes)
    recording = Recording(sizes, values, _habits(saved, readings), time_zone)
    reference = saved.offset_reference or "first_green_start"
    draft = Cabinet(saved.id, rings, dict.fromkeys(listed, _BLANK), frozenset(), reference, 1, 0, False, recording)
    return _as_programmed(draft, new_database(draft, Quirks(**recording.habits)))


def _as_programmed(draft: Cabinet, database: Database) -> Cabinet:
    """The cabinet with the tables' own rings, and with the first pattern that runs as its timing."""
    ring_of = enabled_phases(database)
    if (last := max(ring_of.values())) > database.max_rings:
        raise InputError(f"values: a phase is in ring {last}, and maxRings is {database.max_rings}")
    rings = tuple(zip(*barrier_groups(database, draft, database.own_row), strict=True))[:last]
    programs = (program_for(pattern, database, draft) for pattern in range(1, database.sizes.patterns + 1))
    program = next((each for each in programs if each.coordinated), None) or program_for(o.FREE, database, draft)
    slots = {slot.phase: slot for group in program.timing.groups for ring in group.rings for slot in ring}
    splits_ms = {p: slots[p].split_ms if p in slots else least_split_ms(database, p, None) for p in ring_of}
    coordinated = {phase for phase, slot in slots.items() if slot.coordinated}
    return replace(
        draft,
        rings=rings,
        phases={phase: replace(_BLANK, split_s=-(-split_ms // 1000)) for phase, split_ms in splits_ms.items()},
        coordinated_phases=frozenset(coordinated or (ring[0][-1] for ring in rings if ring[0])),
        cycle_s=-(-program.timing.cycle_ms // 1000),
        offset_s=program.offset_ms // 1000,
    )


def _readings(values: dict[str, Any]) -> list[_Reading]:
    readings = []
    for key, value in values.items():
        name, *steps = key.split(".")
        if column := o.BY_NAME.get(name):
            with within(f"values.{key}"):
                if len(steps) != len(column.indices) or not all(step.isdecimal() and int(step) for step in steps):
                    raise ValueError(f"should be named like {'.'.join([name, *'1' * len(column.indices)])}")
                readings.append((column, tuple(map(int, steps)), _stored(column, value)))
    return readings


def _stored(column: o.Object, value: object) -> o.Stored:
    if isinstance(column.default, bytes) or column is o.BACKUP_OBJECT:
        if not (isinstance(value, list) and all(type(byte) is int and 0 <= byte <= 255 for byte in value)):
            raise ValueError(f"should be a list of bytes, not {value!r:.40}")
        return _identifier(bytes(value)) if column is o.BACKUP_OBJECT else bytes(value)
    least, most = min(0, column.values.start), _MOST_VALUE
    if column is o.TIME_DIFFERENTIAL or column in o.SCHEDULE_MASKS:
        least = -most
    elif column in (o.EVENT_ACTION, *o.SIZED_BY.values()):
        most = _MOST_SCHEDULE_ROWS if column is o.MAX_SCHEDULE_ROWS else _MOST_ROWS
    if type(value) is not int or not least <= value <= most:
        raise ValueError(f"should be a whole number from {least} to {most}, not {value!r:.40}")
    return pointer_to(value) if column is o.EVENT_ACTION else value


def _identifier(dotted: bytes) -> o.Stored:
    if dotted and not re.fullmatch(rb"[0-2](\.\d{1,10}){1,127}", dotted):
        raise ValueError("should be the bytes of an object identifier, written with dots")
    return oid_value(tuple(map(int, dotted.split(b".")))) if dotted else o.NULL


def _sizes(readings: list[_Reading], usual: o.Sizes) -> o.Sizes:
    """A size that was not saved is the usual one, or as much more as the saved rows need."""
    sizes = dict(zip(o.SIZED_BY, usual, strict=True))
    for column, index, value in readings:
        rows = [*zip(column.indices, index, strict=True)]
        rows += [(name, cast(int, value)) for name, pointer in _POINTERS.items() if pointer is column]
        sizes |= {name: row for name, row in rows if name in sizes and sizes[name] < row <= _MOST_ROWS}
    saved = {column: cast(int, value) for column, index, value in readings if not index}
    saved[o.MAX_DETECTORS] = max(saved.get(o.MAX_DETECTORS, 0), sizes["detector"])  # room for advance detectors
    return o.Sizes(*(max(1, saved.get(column, sizes[name])) for name, column in o.SIZED_BY.items()))


def _values(readings: list[_Reading], sizes: o.Sizes) -> dict[Oid, o.Stored]:
    held = o.catalogue(sizes).objects
    for column, index, _ in readings:
        if column.at(*index) not in held:
            raise InputError(f"values.{'.'.join([column.name, *map(str, index)])}: the controller has no such row")
    return {column.at(*index): value for column, index, value in readings}


def _habits(saved: _Controller, readings: list[_Reading]) -> dict[str, Any]:
    """As keys of Quirks."""
    answered = {column.name for column, _, _ in readings}
    table_type = saved.values.get(o.PATTERN_TABLE_TYPE.name)
    return {
        "missing": frozenset(saved.missing) & o.BY_NAME.keys() - answered,
        "v03": bool(answered & o.V03_NAMES),
        "reports_timing_plan": o.TIMING_PLAN.name in answered,
        "pattern_table_type": table_type if table_type in (3, 4) else 2,
        "most_values": saved.values_per_request,
        "cycle_counts_up": bool(saved.cycle_counts_up),
    }
