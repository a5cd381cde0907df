"""`greenband solve`."""

import signal
import sys
import threading
import time
from collections.abc import Callable, Container, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from greenband.cli.options import JsonOption, search_request
from greenband.cli.output import print_json
from greenband.cli.planning.deliverables import Deliverables, ReportOption, SheetOption, UnitsOption, UtdfOption
from greenband.cli.planning.sources import read_source, with_import_options
from greenband.cli.plans import print_plan
from greenband.files.errors import FailureError, InputError
from greenband.files.words import listed, printable
from greenband.optimizer import solver
from greenband.report.retiming import Retiming
from greenband.synchro.options import Options
from greenband.timing.cycles import CycleError
from greenband.timing.plan import Plan
from greenband.timing.problem import Problem

_LEAST_SHARE_S = 0.4  # for a small group beside a large one
_KEPT_SHARE = 0.6  # of its share of the budget: what a group still gets, however long the reading and the others took


class MethodChoice(StrEnum):
    AUTO = "auto"
    THREE_STEP = "three-step"
    TWO_STEP = "two-step"
    SIMULTANEOUS = "simultaneous"


class ObjectiveChoice(StrEnum):
    DELAY = "delay"
    BANDWIDTH = "bandwidth"


@with_import_options
def solve(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A problem file, or a Synchro UTDF file.")],
    method: Annotated[MethodChoice, typer.Option(help="auto is three-step, then annealing.")] = MethodChoice.AUTO,
    objective: Annotated[
        ObjectiveChoice, typer.Option(help="What auto seeks where volumes are known.")
    ] = ObjectiveChoice.DELAY,
    band_share: Annotated[
        float | None,
        typer.Option(metavar="SHARE", help="Of the best score, the most that is traded for less delay."),
    ] = None,
    retime: Annotated[bool, typer.Option("--retime", help="Also advise the cycle and the splits.")] = False,
    budget: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="Time for the whole file.  [default: 10]")
    ] = None,
    work: Annotated[
        float | None,
        typer.Option(metavar="UNITS", help="A bound on work in place of --budget, so that a seed repeats its plan."),
    ] = None,
    seed: Annotated[int, typer.Option(metavar="N", help="For the random choices of annealing.")] = 0,
    cores: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="Use at most this many.  [default: all]")
    ] = None,
    stages: Annotated[bool, typer.Option("--stages", help="Also show each stage of the search.")] = False,
    json: JsonOption = False,
    report: ReportOption = None,
    sheet: SheetOption = None,
    utdf: UtdfOption = None,
    units: UnitsOption = None,
    *,
    options: Options,
) -> None:
    """Find the offsets and sequences that give the widest bands and, where volumes are known, the least delay.

    Ctrl-C stops the search and keeps the best plan so far. The options from --street on are for UTDF files.

    \b
    Examples:
      greenband solve city.csv --report city.html
      greenband solve city.csv --street "Main St" --utdf retimed.csv --sheet main-st.csv
      greenband solve city.csv --retime --report advice.html
      greenband solve main-st.json --method three-step --budget 2 --json
      greenband solve main-st.json --work 10 --seed 7
    """
    started_s = time.monotonic()
    if band_share is not None and not 0 <= band_share <= 1:
        raise InputError("--band-share", f"must be from 0 to 1, not {band_share:g}")
    request = replace(
        search_request(budget, work, seed),
        method=method.value,
        cores=cores,
        objective=objective.value,
        band_share=band_share,
        retime=retime,
    )
    source, deliverables = read_source(file, options), Deliverables(report, sheet, utdf, units)
    deliverables.check(source)
    problems = source.problems
    if retime:
        _check_retime(file, problems, request)
    plans = _solve_all(file, problems, request, started_s)
    if json:
        held = source.imported.held if source.imported else ()
        documents = [_without(plan, held).model_dump(mode="json") for plan in plans]
        print_json(documents if source.imported else documents[0])
    approaches = source.imported.approaches if source.imported else {}
    retimings = [Retiming(*pair, approaches=approaches) for pair in zip(problems, plans, strict=True)]
    for retiming in () if json else retimings:
        print_plan(retiming, deliverables.units_for(source), stages)
    deliverables.write(source, retimings)
    _raise_unmet(file, plans)


def _without(plan: Plan, held: Container[str]) -> Plan:
    """A plan for one street lists only that street's signals."""
    return plan.model_copy(update={"signals": tuple(signal for signal in plan.signals if signal.id not in held)})


def _check_retime(file: Path, problems: Sequence[Problem], request: solver.Request) -> None:
    if request.method != "auto" or request.objective != "delay":
        raise InputError("--retime", "goes by predicted delay, so it needs --method auto and --objective delay")
    if uncounted := [problem.name for problem in problems if not problem.has_volumes]:
        fault = f"--retime goes by predicted delay, and there are no volumes for {listed(uncounted)}"
        raise InputError(file, fault + ("; choose the other groups with --group" if problems[len(uncounted) :] else ""))


def _solve_all(file: Path, problems: Sequence[Problem], request: solver.Request, started_s: float) -> list[Plan]:
    """Smallest first, so that the time a small group leaves over goes to a larger one."""
    plans: dict[str, Plan] = {}
    waiting = sorted(problems, key=lambda problem: len(problem.signals), reverse=True)
    with _watched(request, started_s) as watcher:
        while waiting:
            left_s = max(started_s + request.budget_s - time.monotonic(), 0)
            problem = waiting[-1]
            kept_s = _KEPT_SHARE * _share_s(request.budget_s, problem, problems)
            share = replace(request, budget_s=max(_share_s(left_s, problem, waiting), kept_s))
            waiting.pop()
            try:
                plans[problem.name] = solver.solve(problem, share, watcher(problem.name))
            except CycleError as error:
                raise InputError(file, f"cycle_range_s: {error}") from None
    return [plans[problem.name] for problem in problems]


def _share_s(budget_s: float, problem: Problem, among: Sequence[Problem]) -> float:
    fair_s = budget_s * len(problem.signals) / sum(len(each.signals) for each in among)
    return max(fair_s, min(_LEAST_SHARE_S, budget_s / len(among)))


@contextmanager
def _watched(request: solver.Request, started_s: float) -> Iterator[Callable[[str], Callable[[float], bool]]]:
    """Show progress on a terminal, and turn the first Ctrl-C into a wish to stop."""
    interrupted = threading.Event()
    on_terminal = sys.stderr.isatty()
    of_budget = "" if request.work else f" of {request.budget_s:g}"

    def watcher(name: str) -> Callable[[float], bool]:
        def keep_going(score: float) -> bool:
            if on_terminal:
                line = (
                    f"{printable(name)[:30]}: score {score:.1f} after {time.monotonic() - started_s:.0f}{of_budget} s"
                )
                typer.echo(f"\r\x1b[K{line}", err=True, nl=False)
            return not interrupted.is_set()

        return keep_going

    def interrupt(_signal: int, _frame: object) -> None:
        interrupted.set()
        signal.signal(signal.SIGINT, signal.default_int_handler)

    previous = signal.signal(signal.SIGINT, interrupt)
    try:
        yield watcher
    finally:
        signal.signal(signal.SIGINT, previous)
        if on_terminal:
            typer.echo("\r\x1b[K", err=True, nl=False)


def _raise_unmet(file: Path, plans: Sequence[Plan]) -> None:
    for plan in plans:
        if plan.conflict:
            *others, last = plan.conflict
            raise InputError(
                file, f"these cannot all hold: {', '.join(others)} and {last}" if others else f"{last} cannot be met"
            )
    if unmet := [text for plan in plans for text in plan.unmet]:
        raise FailureError(f"{file}: no plan was found that meets every minimum band: {'; '.join(unmet)}")
