"""`greenband export`."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

import typer

from greenband.cli.output import complain
from greenband.cli.planning.deliverables import Deliverables, ReportOption, SheetOption, UnitsOption, UtdfOption
from greenband.cli.planning.sources import read_source, with_import_options
from greenband.control.status.model import DaemonStatus
from greenband.files.documents import parse_json, validate
from greenband.files.errors import InputError
from greenband.files.text import read_text
from greenband.synchro.options import Options
from greenband.timing.fields import repeated
from greenband.timing.plan import Plan

_SAVED_TOLERANCE_S = 0.05
_FIELD_TOLERANCE_S = 2.0  # controllers hold splits in whole seconds, and files in tenths
_MOST_DOUBTS = 10


@with_import_options
def export(
    plan: Annotated[Path, typer.Argument(metavar="PLAN.json", help="What `solve --json` or `status --json` printed.")],
    file: Annotated[
        Path, typer.Option("--from", metavar="FILE", help="The problem file or UTDF file that the plan is for.")
    ],
    report: ReportOption = None,
    sheet: SheetOption = None,
    utdf: UtdfOption = None,
    units: UnitsOption = None,
    advice: Annotated[bool, typer.Option("--advice", help="From a status, the advised plans instead.")] = False,
    force: Annotated[
        bool, typer.Option("--force", help="Go on although the file gives other bands, or forbids a change.")
    ] = False,
    *,
    options: Options,
) -> None:
    """Write a saved plan, or the daemon's commanded or advised plans, as a report, a timing sheet or a UTDF file.

    For a UTDF file, give the same street, group and section options as when the plan was made.

    \b
    Examples:
      greenband export plan.json --from main-st.json --report main-st.html
      greenband status --state-dir state --json > now.json
      greenband export now.json --from city.csv --utdf city-now.csv --sheet now.csv
    """
    from greenband.report.saved import MisfitError, fitted

    deliverables = Deliverables(report, sheet, utdf, units)
    if not deliverables.paths:
        raise InputError("export", "give at least one of --report, --sheet and --utdf")
    plans, tolerance_s = _read_plans(plan, advice)
    source = read_source(file, options)
    deliverables.check(source, plan)
    retimings = []
    for each in plans:
        refusal = f'plan "{each.name}" does not fit {file}'
        try:
            retiming, doubts, warnings = fitted(each, source.problems, tolerance_s)
        except MisfitError as error:
            raise InputError(plan, f"{refusal}: {error}") from None
        lines = [f"{refusal}: {doubt}" for doubt in doubts[:_MOST_DOUBTS]]
        if lines and not force:
            raise InputError(plan, *lines, "use the file and options that it was made with, or give --force")
        for line in lines:
            complain(line)
        for warning in warnings:
            complain(f'plan "{each.name}": {warning}')
        retimings.append(retiming)
    if twice := repeated(signal.id for each in plans for signal in each.signals):
        raise InputError(plan, f'signal "{twice[0]}" is in two plans')
    deliverables.write(source, retimings)


def _read_plans(path: Path, advice: bool) -> tuple[Sequence[Plan], float]:
    """The plans, and how far their bands may be from those that the file gives."""
    data = parse_json(read_text(path), path)
    if isinstance(data, dict) and "plans" in data:
        status = validate(DaemonStatus, data, path)
        if not (plans := status.advice if advice else status.plans):
            hint = "; --advice exports the plans that it advised" * bool(status.advice)
            raise InputError(path, f"the daemon was {'advising' if advice else 'commanding'} no plan{hint}")
        return plans, _FIELD_TOLERANCE_S
    documents = data if isinstance(data, list) else [data]
    if not documents or not all(isinstance(document, dict) and "method" in document for document in documents):
        raise InputError(path, "holds no plan; give what `greenband solve --json` or `status --json` printed")
    return [validate(Plan, document, path) for document in documents], _SAVED_TOLERANCE_S
