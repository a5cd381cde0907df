"""A UTDF file as a typed network."""

import re
from collections.abc import Iterator
from pathlib import Path

from greenband.files.errors import InputError
from greenband.files.text import MAX_UTDF_BYTES, read_text
from greenband.files.words import listed
from greenband.synchro.network import OPPOSITE, TURNS, Network, NodeKind
from greenband.synchro.options import Units
from greenband.synchro.reading.plans import read_plans
from greenband.synchro.reading.roads import RoadReader
from greenband.synchro.reading.sheet import NEEDED_SECTIONS, Sheet, read_sheet
from greenband.synchro.reading.units import find_units

_MOST_ODD_VALUES = 10  # that are named
_HEADINGS = "|".join(OPPOSITE)
_COLUMNS = {"links": _HEADINGS, "lanes": f"({_HEADINGS})({'|'.join(TURNS)})|PED|HOLD", "phases": "D[1-9][0-9]?"}


def read_network(path: Path, units: Units | None = None, keeps_left: bool = False) -> Network:
    sheet = read_sheet(read_text(path, MAX_UTDF_BYTES), path)
    notes: list[str] = []
    _check_sections(sheet, notes)
    notes += _unknown_columns(sheet)
    units = find_units(sheet, units, notes)
    plans = read_plans(sheet)
    roads = RoadReader(sheet, units, {node for plan in plans.values() for node in plan.nodes}, keeps_left)
    nodes = roads.nodes()
    links = {link.key: link for node in nodes.values() for link in node.approaches}
    notes += _odd_value_notes(sheet)
    return Network(nodes, links, plans, units == "metric", (*notes, *roads.notes()), keeps_left)


def _check_sections(sheet: Sheet, notes: list[str]) -> None:
    """Refuse a file that has signals but lacks what they need, and say what stands in for a lesser section."""
    nodes = sheet.section("nodes")
    if not nodes or any(records["node"].whole("TYPE") == NodeKind.SIGNAL for records in nodes.values()):
        missing = [f"[{name.title()}]" for name in NEEDED_SECTIONS if not sheet.section(name)]
        if missing:
            raise InputError(
                sheet.source, f"has no rows in {' or '.join(missing)}; write it again from Synchro as one combined file"
            )
    phases = sheet.section("phases").values()
    for record in ("Start", "Yellow", "AllRed"):
        if phases and not any(record.lower() in records for records in phases):
            raise InputError(sheet.source, f"[Phases] has no {record} rows; is the file cut short?")
    version = sheet.records("network", 0)["utdfversion"].number()
    if version not in (None, 8):
        notes.append(f"The file says it is UTDF version {version:g}. It is read as version 8.")
    if not nodes:
        notes.append("The file has no [Nodes]. Each node's type is worked out from its links, lanes and timing.")
    if not sheet.section("links"):
        notes.append(
            "The file has no [Links]. Lengths and speeds come from [Lanes]; streets have no names, and end at bends."
        )


def _odd_value_notes(sheet: Sheet) -> Iterator[str]:
    places = sorted(sheet.odd_values)
    for place in places[:_MOST_ODD_VALUES]:
        yield f"Not used: {sheet.odd_values[place]}."
    if rest := places[_MOST_ODD_VALUES:]:
        yield f"More odd values are not used, on these lines: {listed(sorted({line for line, _ in rest}))}."


def _unknown_columns(sheet: Sheet) -> Iterator[str]:
    """A mistyped column would otherwise lose an approach or a phase in silence."""
    for name, pattern in _COLUMNS.items():
        unknown = [
            column for column in sheet.headers.get(name, ()) if not re.fullmatch(f"RECORDNAME|INTID|{pattern}", column)
        ]
        if unknown:
            yield f"[{name.title()}] has columns that are not part of UTDF, and are not read: {listed(unknown)}."
