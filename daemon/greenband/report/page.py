"""The report: one page that needs no other file, no network and no script."""

from collections.abc import Mapping, Sequence
from datetime import datetime
from importlib.metadata import version
from typing import TYPE_CHECKING, NamedTuple

from greenband.report.drawing.cycle_chart import CycleChart, cycle_chart
from greenband.report.drawing.diagram import Diagram, diagrams, direction_name
from greenband.report.drawing.network_map import NetworkMap, network_map
from greenband.report.notes import Notes
from greenband.report.rendering import render
from greenband.report.retiming import Retiming
from greenband.report.sheet import SheetRow, sheet_rows
from greenband.report.units import Units
from greenband.synchro.network import Approaches
from greenband.timing.plan import Plan, PlannedBand
from greenband.timing.problem import Problem, Route, RouteKey

if TYPE_CHECKING:
    from greenband.synchro.importer import Imported


class _Direction(NamedTuple):
    name: str
    towards: str
    weight: float
    band: PlannedBand


class _Group(NamedTuple):
    problem: Problem
    plan: Plan
    map: NetworkMap
    directions: dict[str, tuple[int, list[_Direction]]]  # by arterial, with the number of its diagram
    diagrams: list[Diagram]
    sheet: list[SheetRow]
    changing: int
    chart: CycleChart | None
    remarks: Notes


def report_page(source: str, retimings: Sequence[Retiming], units: Units, imported: "Imported | None" = None) -> str:
    """`source` names the input, and `imported` holds what else is known if that is a UTDF file."""
    return render(
        "report.html.j2",
        source=source,
        groups=[_group(retiming, units, imported.approaches if imported else {}) for retiming in retimings],
        notes=imported.notes if imported else (),
        left_out=imported.left_out if imported else (),
        made_at=datetime.now().astimezone(),
        version=version("greenband"),
    )


def _group(retiming: Retiming, units: Units, approaches: Mapping[RouteKey, Approaches]) -> _Group:
    problem, bands, sheet = retiming.problem, retiming.plan.bands(), sheet_rows(retiming)
    changing = {row.id for row in sheet if row.changes}

    def direction(route: Route) -> _Direction:
        name = direction_name(route.key, approaches)
        return _Direction(name, route.signals[-1], route.direction.weight, bands[route.key])

    directions = {each.id: (n, list(map(direction, each.routes()))) for n, each in enumerate(problem.arterials, 1)}
    drawn = list(diagrams((retiming.before, retiming.after), units, approaches))
    return _Group(
        problem=problem,
        plan=retiming.plan,
        map=network_map(problem, changing, units),
        directions=directions,
        diagrams=drawn,
        sheet=sheet,
        changing=len(changing),
        chart=cycle_chart(retiming),
        remarks=Notes.of(retiming.plan.notes),
    )
