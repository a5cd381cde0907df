"""What changed between two readings of a controller's tables, in the engineer's words."""

from collections.abc import Iterator, Mapping

from greenband.control.policy.tables.patterns import pattern_name
from greenband_drivers.records import Pattern, SequenceRow, Tables

Values = Mapping[str, str]  # each setting's name, and its value with its unit


def pattern_values(pattern: Pattern, row: SequenceRow) -> Values:
    rings = (" ".join(str(phase) for phase in ring if phase in pattern.splits) for ring in row)
    coordinated = " ".join(str(phase) for phase, split in pattern.splits.items() if split.coordinated)
    return {
        "cycle": f"{pattern.cycle_s} s",
        "offset": f"{pattern.offset_s} s",
        "sequence": " / ".join(rings),
        "coordinated phases": coordinated or "none",
        **{f"split of phase {phase}": f"{split.time_s} s" for phase, split in pattern.splits.items()},
        **{f"split mode of phase {phase}": str(split.mode) for phase, split in pattern.splits.items()},
        **{f"split options of phase {n}": str(split.options) for n, split in pattern.splits.items() if split.options},
        **{str(item): str(value) for item, value in pattern.extras.items()},
    }


def pattern_edits(old: Tables, new: Tables) -> dict[int, str]:
    """For each pattern that both readings hold and that differs, how."""
    edits = {}
    for number in sorted(old.patterns.keys() & new.patterns.keys()):
        was, now = _held(old, number), _held(new, number)
        if was != now and (text := _differences(pattern_values(*was), pattern_values(*now))):
            edits[number] = text
    return edits


def other_edits(old: Tables, new: Tables) -> str:
    """To the phases, the schedule and the unit's settings."""
    return _differences(dict(_settings(old)), dict(_settings(new)))


def _held(tables: Tables, number: int) -> tuple[Pattern, SequenceRow]:
    pattern = tables.patterns[number]
    return pattern, tables.sequences.get(pattern.sequence, ())


def _settings(tables: Tables) -> Iterator[tuple[str, str]]:
    yield "unitBackupTime", f"{tables.backup_s} s"
    yield "timebaseAscPatternSync", str(tables.sync_minute)
    yield "coordForceMode", str(tables.actuation.force_mode)
    for action, number in tables.actions.items():
        if number:
            yield f"schedule action {action}", pattern_name(number)
    for number, row in tables.phases.items():
        times_s = {"yellow": row.yellow_s, "all-red": row.red_s, "minimum green": row.min_green_s, "walk": row.walk_s}
        times_s["pedestrian clearance"] = row.crossing_s - row.walk_s
        yield from ((f"{name} of phase {number}", f"{time_s:g} s") for name, time_s in times_s.items())
        yield f"ring of phase {number}", str(row.ring)
        yield f"pedestrian recall of phase {number}", "on" if row.always_walks else "off"
    for number, actuated in tables.actuation.phases.items():
        yield f"passage of phase {number}", f"{actuated.passage_s:g} s"
        yield f"maximum green of phase {number}", "none" if actuated.maximum_s is None else f"{actuated.maximum_s} s"
        yield f"recall of phase {number}", "max" if actuated.max_recall else "min" if actuated.min_recall else "none"


def _differences(old: Values, new: Values) -> str:
    changed = (name for name in {**old, **new} if old.get(name) != new.get(name))
    return ", ".join(f"{name} from {old.get(name, 'none')} to {new.get(name, 'none')}" for name in changed)
