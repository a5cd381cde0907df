"""The report: one page that needs no other file, no network and no script."""

from collections.abc import Mapping, Sequence
from datetime import datetime
from importlib.metadata import version
from typing import TYPE_CHECKING, NamedTuple

from greenband.report.drawing.cycle_chart import CycleChart, cycle_chart
from greenband.report.drawing.diagram import Diagram, diagrams
from greenband.report.drawing.marks import CHANGED, UNCHANGED, Mark
from greenband.report.drawing.network_map import Maps, network_maps
from greenband.report.notes import Notes
from greenband.report.rendering import render
from greenband.report.retiming import Retiming
from greenband.report.sheet import SheetRow, sheet_rows
from greenband.report.streets import direction_name, streets_of
from greenband.report.summary.totals import summary_of
from greenband.report.units import Units
from greenband.synchro.network import Approaches
from greenband.timing.plan import Plan, PlannedBand
from greenband.timing.problem import Problem, RouteKey

if TYPE_CHECKING:
    from greenband.synchro.importer import Imported


class _Direction(NamedTuple):
    name: str
    towards: str
    weight: float
    band: PlannedBand
    given_up: str


class _Group(NamedTuple):
    problem: Problem
    plan: Plan
    maps: Maps
    dots: dict[str, tuple[Mark, str]]
    directions: dict[str, tuple[int, list[_Direction]]]  # by arterial, with the number of its diagram
    diagrams: list[Diagram]
    sheet: list[SheetRow]
    changing: int
    chart: CycleChart | None
    remarks: Notes


def report_page(source: str, retimings: Sequence[Retiming], units: Units, imported: "Imported | None" = None) -> str:
    """`source` names the input, and `imported` holds what else is known if that is a UTDF file."""
    approaches = imported.approaches if imported else {}
    return render(
        "report.html.j2",
        source=source,
        units=units,
        summary=summary_of(retimings, approaches),
        map_key=((CHANGED, "Timing changes"), (UNCHANGED, "No change")),
        groups=[_group(retiming, units, approaches) for retiming in retimings],
        notes=imported.notes if imported else (),
        left_out=imported.left_out if imported else (),
        made_at=datetime.now().astimezone(),
        version=version("greenband"),
    )


def _group(retiming: Retiming, units: Units, approaches: Mapping[RouteKey, Approaches]) -> _Group:
    problem, bands, sheet = retiming.problem, retiming.plan.bands(), sheet_rows(retiming)
    directions: dict[str, tuple[int, list[_Direction]]] = {}
    for number, street in enumerate(streets_of(problem.arterials), 1):
        for way in street.ways():
            name = direction_name(way, approaches)
            for route in way:
                why = retiming.after.given_up.get(route.key, "")
                row = _Direction(name, route.signals[-1], route.direction.weight, bands[route.key], why)
                directions.setdefault(route.arterial, (number, []))[1].append(row)
    drawn = list(diagrams((retiming.before, retiming.after), units, approaches))
    return _Group(
        problem=problem,
        plan=retiming.plan,
        maps=network_maps(problem.signals, problem.arterials, units),
        dots={row.id: (CHANGED if row.changes else UNCHANGED, f"{row.id} {row.name}") for row in sheet},
        directions=directions,
        diagrams=drawn,
        sheet=sheet,
        changing=sum(bool(row.changes) for row in sheet),
        chart=cycle_chart(retiming),
        remarks=Notes.of(retiming.plan.notes),
    )
