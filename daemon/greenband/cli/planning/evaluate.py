"""`greenband evaluate`."""

import sys
from collections.abc import Mapping
from dataclasses import replace
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from greenband.cli.options import JsonOption, search_request
from greenband.cli.output import complain, print_json, print_table, say
from greenband.cli.planning.sources import read_source, with_import_options
from greenband.files.errors import InputError
from greenband.files.words import counted, listed
from greenband.optimizer import solver
from greenband.synchro.options import Options
from greenband.timing.bands import as_timed
from greenband.timing.plan import as_planned
from greenband.timing.problem import Problem

_TITLES = {
    "as_timed": "As timed",
    "tls_coordinator": "tlsCoordinator",
    "plan": "Plan",
    "bandwidth": "Bandwidth plan",
    "retimed": "Re-timed plan",
}
_MEASURES = (">Delay (s)", ">Stops", ">Through delay (s)", ">Through stops")


class ControlChoice(StrEnum):
    FILE = "file"
    FIXED = "fixed"


@with_import_options
def evaluate(
    file: Annotated[Path, typer.Argument(metavar="FILE.csv", help="A Synchro UTDF file with volumes.")],
    budget: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="Time to search for each plan.  [default: 10]")
    ] = None,
    work: Annotated[
        float | None,
        typer.Option(metavar="UNITS", help="A bound on work in place of --budget, so that the figures repeat."),
    ] = None,
    seed: Annotated[int, typer.Option(metavar="N", help="For the search. The traffic does not depend on it.")] = 0,
    seeds: Annotated[int, typer.Option(metavar="N", min=2, max=100, help="Samples of traffic for each timing.")] = 5,
    bandwidth: Annotated[bool, typer.Option("--bandwidth", help="Also run the plan with the widest bands.")] = False,
    retime: Annotated[bool, typer.Option("--retime", help="Also run the plan with a new cycle and splits.")] = False,
    control: Annotated[
        ControlChoice,
        typer.Option(help="file: each signal is pretimed or actuated, as the file says. fixed: all run whole splits."),
    ] = ControlChoice.FILE,
    json: JsonOption = False,
    *,
    options: Options,
) -> None:
    """Compare the file's timing, SUMO's tlsCoordinator and Greenband's plan in the SUMO simulator.

    It runs the file's largest group, and needs the `sumo` extra.

    \b
    Examples:
      greenband evaluate city.csv
      greenband evaluate city.csv --street "Main St" --seeds 10 --bandwidth
      greenband evaluate city.csv --work 10 --retime --json
    """
    from greenband.sumo import comparison
    from greenband.sumo.coordinator import coordinated
    from greenband.sumo.figures import summarise
    from greenband.sumo.install import require_libsumo, sumo_home
    from greenband.sumo.scenario import Trial, open_scenario

    request = search_request(budget, work, seed)
    source = read_source(file, options)
    if source.imported is None:
        raise InputError(file, "evaluate needs a UTDF file: a problem file does not describe the roads")
    if not source.problems:
        raise InputError(file, "it has no coordinated group to evaluate")
    sumo_home()
    problem = source.problems[0]
    if control == ControlChoice.FIXED:
        problem = _pretimed(problem)
    else:
        require_libsumo()
    requests = {comparison.PLAN: request}
    requests |= {comparison.BANDWIDTH: replace(request, objective="bandwidth")} if bandwidth else {}
    requests |= {comparison.RETIMED: replace(request, retime=True)} if retime else {}
    try:
        with open_scenario(source.imported.network, problem) as scenario:
            plans = {name: solver.solve(problem, each) for name, each in requests.items()}
            trials = {
                comparison.AS_TIMED: Trial(as_timed(problem)),
                comparison.TLS_COORDINATOR: Trial(coordinated(scenario)),
                **{name: Trial(plan.timing(), as_planned(problem, plan)) for name, plan in plans.items()},
            }
            if sys.stderr.isatty():
                complain(f"Running SUMO {len(trials) * seeds} times. A long corridor takes minutes.")
            runs = scenario.run(trials, range(seeds), control=control.value)
    except InputError as error:
        raise InputError(file, *(f"{error.source}: {fault}" for fault in error.faults)) from None
    figures = {name: summarise(each) for name, each in runs.items()}
    document = comparison.comparison(scenario, figures, plans, range(seeds), control.value)
    (print_json if json else _print_comparison)(document)


def _pretimed(problem: Problem) -> Problem:
    """So that the plan is made for the street that it is tried on."""
    signals = tuple(signal.model_copy(update={"actuation": None}) for signal in problem.signals)
    return problem.model_copy(update={"signals": signals})


def _print_comparison(document: Mapping[str, Any]) -> None:
    timings, vehicles = document["timings"], document["vehicles"]
    say(
        f"{document['name']}: {counted(document['signals'], 'signal')}; {len(document['seeds'])} seeds of "
        f"{document['measured_s']:g} s; {counted(vehicles['all'], 'vehicle')}, {vehicles['through']} of them through.",
        f"Actuated signals: {document['actuated']}. Any others run whole splits."
        if document["actuated"]
        else "Every phase runs its whole split.",
        "Means for a vehicle, with 95% confidence intervals.",
        "",
    )
    print_table(
        ("Timing", *_MEASURES, ">Not entered", ">Unfinished", ">Teleports", ">Counts matched"),
        (
            (
                *(_TITLES[name], *_cells(each, "")),
                *(each["not_entered"], each["unfinished"], each["teleports"]),
                f"{each['counts']['matched']} of {each['counts']['movements']}",
            )
            for name, each in timings.items()
        ),
    )
    print_table(
        ("Plan minus", *_MEASURES),
        ((_TITLES[name], *_cells(each, "+")) for name, each in document["plan_minus"].items()),
    )
    delays_s, predicted_s = document["delay_s"], document["predicted_delay_s"]
    print_table(
        ("Against the file", ">Delay in SUMO", ">As predicted"),
        (
            (_TITLES[name], *(f"{each[name] / each['as_timed'] - 1:+.1%}" for each in (delays_s, predicted_s)))
            for name in predicted_s
            if name != "as_timed"
        ),
    )
    if unheld := document["fixed_time_signals"]:
        say(f"No controller could hold the timing of these signals, so they ran whole splits: {listed(unheld)}.")
    if any(each["not_entered"] or each["unfinished"] for each in timings.values()):
        say("Some vehicles had not arrived when a run ended. Their delay is counted up to then, and would be more.")
    if overloaded := [f"{x['movement']} ({x['volume_vph']} for {x['capacity_vph']})" for x in document["overloaded"]]:
        say(f"The file has more vehicles an hour than whole splits can serve, under any offsets: {listed(overloaded)}.")


def _cells(figures: Mapping[str, Any], sign: str) -> list[str]:
    return [
        f"{traffic[key]['mean']:{sign}.{digits}f} ± {traffic[key]['ci95']:.{digits}f}" if traffic else ""
        for traffic in (figures["all"], figures["through"])
        for key, digits in (("delay_s", 1), ("stops", 2))
    ]
