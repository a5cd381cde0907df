"""The report: one page that needs no other file, no network and no script."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime
from typing import TYPE_CHECKING, NamedTuple

from greenband import __version__
from greenband.report.changes import Changes, changes_of, cycle_reason
from greenband.report.drawing.cycle_chart import CycleChart, cycle_chart
from greenband.report.drawing.diagram import Diagram, diagrams
from greenband.report.drawing.marks import CHANGED, UNCHANGED, Mark
from greenband.report.drawing.network_map import Maps, network_maps
from greenband.report.notes import Notes
from greenband.report.rendering import render
from greenband.report.retiming import Retiming
from greenband.report.sheet import SheetRow, sheet_rows
from greenband.report.streets import Names, Street
from greenband.report.summary import Traffic, summary_of
from greenband.report.units import Units
from greenband.timing.notes import ShortSplit, short_splits
from greenband.timing.plan import Plan, PlannedBand
from greenband.timing.problem import Problem

if TYPE_CHECKING:
    from greenband.synchro.importer import Imported


class _Band(NamedTuple):
    direction: str
    weight: float
    band: PlannedBand
    given_up: str


class _Street(NamedTuple):
    name: str
    anchor: str
    bands: list[tuple[str, list[_Band]]]  # by section
    diagrams: list[Diagram]
    sheet: list[SheetRow]  # in street order


class _Group(NamedTuple):
    problem: Problem
    plan: Plan
    anchor: str
    names: Names
    maps: Maps
    dots: dict[str, tuple[Mark, str]]
    streets: list[_Street]  # by name
    sheet: list[SheetRow]
    off_street: list[SheetRow]
    traffic: Traffic | None
    changes: Changes
    short_splits: list[ShortSplit]
    chart: CycleChart | None
    cycle_reason: str | None
    remarks: Notes


def report_page(source: str, retimings: Sequence[Retiming], units: Units, imported: "Imported | None" = None) -> str:
    """`source` names the input, and `imported` holds what else is known if that is a UTDF file."""
    if imported:
        retimings = [replace(retiming, approaches=imported.approaches) for retiming in retimings]
    summary = summary_of(retimings)
    groups = [
        _group(retiming, f"group-{number}", traffic, units)
        for number, (retiming, traffic) in enumerate(zip(retimings, summary.by_group, strict=True), 1)
    ]
    return render(
        "report.html.j2",
        source=source,
        units=units,
        summary=summary,
        map_key=((CHANGED, "Timing changes"), (UNCHANGED, "No change")),
        groups=groups,
        notes=imported.notes if imported else (),
        left_out=imported.left_out if imported else (),
        made_at=datetime.now().astimezone(),
        version=__version__,
    )


def _group(retiming: Retiming, anchor: str, traffic: Traffic | None, units: Units) -> _Group:
    problem, names, bands = retiming.problem, retiming.names, retiming.plan.bands()
    rows = {row.id: row for row in sheet_rows(retiming)}
    drawn = list(diagrams((retiming.before, retiming.after), units, retiming.approaches))

    def street_part(number: int, street: Street) -> _Street:
        by_section = [
            (
                names.section(section.id),
                [
                    _Band(
                        names.direction(r.key), r.direction.weight, bands[r.key], retiming.after.given_up.get(r.key, "")
                    )
                    for r in section.routes()
                ],
            )
            for section in street.sections
        ]
        own = [diagram for diagram in drawn if diagram.street == street]
        sheet = [rows[key] for key in dict.fromkeys(street.signals)]
        return _Street(names.street(street), f"{anchor}-{number}", by_section, own, sheet)

    streets = [street_part(number, street) for number, street in enumerate(names.streets, 1)]
    on_streets = {key for street in names.streets for key in street.signals}
    return _Group(
        problem=problem,
        plan=retiming.plan,
        anchor=anchor,
        names=names,
        maps=network_maps([signal for signal in problem.signals if signal.id in rows], problem.arterials, units),
        dots={row.id: (CHANGED if row.changes else UNCHANGED, f"{row.id} {row.name}") for row in rows.values()},
        streets=sorted(streets, key=lambda street: street.name.casefold()),
        sheet=list(rows.values()),
        off_street=[row for row in rows.values() if row.id not in on_streets],
        traffic=traffic,
        changes=changes_of(retiming),
        short_splits=short_splits(retiming.after.problem),
        chart=cycle_chart(retiming),
        cycle_reason=cycle_reason(retiming),
        remarks=Notes.of(retiming.plan.notes, names.in_words),
    )
