"""`greenband evaluate`."""

import sys
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

from greenband.cli.options import JsonOption, search_request
from greenband.cli.output import complain, print_json, print_table, say
from greenband.cli.sources import read_source, with_import_options
from greenband.files.errors import InputError
from greenband.files.words import counted, listed
from greenband.optimizer import solver
from greenband.synchro.options import Options
from greenband.timing.bands import as_timed

_TITLES = {"as_timed": "As timed", "tls_coordinator": "tlsCoordinator", "plan": "Plan", "bandwidth": "Bandwidth plan"}
_MEASURES = (">Delay (s)", ">Stops", ">Through delay (s)", ">Through stops")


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
      greenband evaluate city.csv --work 10 --json
    """
    from greenband.sumo import comparison
    from greenband.sumo.coordinator import coordinated
    from greenband.sumo.figures import summarise
    from greenband.sumo.install import sumo_home
    from greenband.sumo.scenario import open_scenario

    request = search_request(budget, work, seed)
    source = read_source(file, options)
    if source.imported is None:
        raise InputError(file, "evaluate needs a UTDF file: a problem file does not describe the roads")
    if not source.problems:
        raise InputError(file, "it has no coordinated group to evaluate")
    sumo_home()
    problem = source.problems[0]
    try:
        with open_scenario(source.imported.network, problem) as scenario:
            timings = {
                comparison.AS_TIMED: as_timed(problem),
                comparison.TLS_COORDINATOR: coordinated(scenario),
                comparison.PLAN: solver.solve(problem, request).timing(),
            }
            if bandwidth:
                timings[comparison.BANDWIDTH] = solver.solve(problem, replace(request, objective="bandwidth")).timing()
            if sys.stderr.isatty():
                complain(f"Running SUMO {len(timings) * seeds} times. A long corridor takes minutes.")
            runs = scenario.run(timings, range(seeds))
    except InputError as error:
        raise InputError(file, *(f"{error.source}: {fault}" for fault in error.faults)) from None
    document = comparison.comparison(scenario, {name: summarise(each) for name, each in runs.items()}, range(seeds))
    (print_json if json else _print_comparison)(document)


def _print_comparison(document: Mapping[str, Any]) -> None:
    timings, vehicles = document["timings"], document["vehicles"]
    say(
        f"{document['name']}: {counted(document['signals'], 'signal')}; {len(document['seeds'])} seeds of "
        f"{document['measured_s']:g} s; {counted(vehicles['all'], 'vehicle')}, {vehicles['through']} of them through.",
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
    if any(each["not_entered"] or each["unfinished"] for each in timings.values()):
        say("Some vehicles had not arrived when a run ended. Their delay is counted up to then, and would be more.")
    if overloaded := [f"{x['movement']} ({x['volume_vph']} for {x['capacity_vph']})" for x in document["overloaded"]]:
        say(f"The file has more vehicles an hour than the greens can serve, under any offsets: {listed(overloaded)}.")


def _cells(figures: Mapping[str, Any], sign: str) -> list[str]:
    return [
        f"{traffic[key]['mean']:{sign}.{digits}f} ± {traffic[key]['ci95']:.{digits}f}" if traffic else ""
        for traffic in (figures["all"], figures["through"])
        for key, digits in (("delay_s", 1), ("stops", 2))
    ]
