"""A plan as tables."""

from greenband.cli.output import print_table, say
from greenband.report.notes import Notes
from greenband.report.retiming import Retiming
from greenband.report.sheet import sheet_rows
from greenband.timing.plan import Forecast, Plan, Stage
from greenband.timing.problem import Problem
from greenband.timing.rings import describe


def print_plan(problem: Problem, plan: Plan) -> None:
    cycle = f"{plan.cycle_s:g} s" + (f" (was {problem.cycle_s:g} s)" if plan.cycle_s != problem.cycle_s else "")
    say(f"{plan.name}: {len(plan.signals)} signals, cycle {cycle}", "")
    print_bands(plan)
    _print_cycles(problem, plan)
    _print_signals(problem, plan)
    _print_splits(problem, plan)
    if plan.stages:
        headings: tuple[str, ...] = ("Stage", "Outcome", ">Time s", "Effort", ">Model score", ">Score", ">Added")
        headings += (">Delay s",) if any(stage.delay_s for stage in plan.stages) else ()
        print_table(headings, (_stage_row(stage)[: len(headings)] for stage in plan.stages))
    notes = Notes.of(plan.notes)
    say(f"Score {plan.score:.2f}, from {plan.score_before:.2f}. {_proof(plan)}")
    if notes.early_ends:
        say(notes.early_heading, *(f"  {band}: {phases}" for band, phases in sorted(notes.early_ends.items())))
    say(*filter(None, (plan.fault, *notes.general)), "")


def print_bands(plan: Plan, before: str = "Before") -> None:
    bands = plan.bands()
    extras: dict[str, list[object]] = {
        ">Behind queue s": [band.clear_band_s for band in bands.values()],
        "Speeds km/h": [b.speeds_kmh and " ".join(f"{speed:.1f}" for speed in b.speeds_kmh) for b in bands.values()],
    }
    extras = {heading: cells for heading, cells in extras.items() if any(cell is not None for cell in cells)}
    rows = [
        (
            *key,
            f"{band.band_before_s:.1f}",
            f"{band.band_s:.1f}",
            f"{band.efficiency:.0%}",
            f"{band.attainability:.0%}",
            *more,
        )
        for (key, band), *more in zip(bands.items(), *extras.values(), strict=True)
    ]
    print_table(("Street", "Direction", f">{before} s", ">Band s", ">Efficiency", ">Attainability", *extras), rows)
    if plan.traffic and plan.traffic_before:
        rows = [
            (
                label,
                f"{each.delay_s:.1f}",
                f"{each.stops:.2f}",
                f"{each.arrivals_on_green:.0%}",
                f"{each.delay_veh_h:.1f}",
            )
            for label, each in ((before, plan.traffic_before), ("Plan", plan.traffic))
        ]
        print_table(
            ("Predicted", ">Delay s a vehicle", ">Stops a vehicle", ">Arrivals on green", ">Delay veh-h an hour"), rows
        )
        say(_gain(plan.traffic, plan.traffic_before), "")


def _gain(after: Forecast, before: Forecast) -> str:
    percent, overload_veh_h = after.gain_percent(before), min(before.overload_veh_h, after.overload_veh_h)
    text = f"The plan is predicted to {'cut' if percent >= 0 else 'raise'} delay by {abs(percent):.1f}%."
    if overload_veh_h < 0.05:
        return text
    return f"{text} That leaves out {overload_veh_h:.1f} veh-h an hour at movements that are over capacity either way."


def _print_cycles(problem: Problem, plan: Plan) -> None:
    if not plan.cycles:
        return
    rows = [
        (f"{each.cycle_s:g}", f"{each.delay_s:.1f}", "advised" if each.cycle_s == plan.cycle_s else "")
        for each in plan.cycles
    ]
    if plan.traffic_before:
        rows.append((f"{problem.cycle_s:g}", f"{plan.traffic_before.delay_s:.1f}", "present timing"))
    print_table((">Cycle s", ">Delay s a vehicle", ""), rows)
    say("The other cycles had only a brief search.", "")


def _print_signals(problem: Problem, plan: Plan) -> None:
    rows = []
    for before, after in zip(problem.signals, plan.signals, strict=True):
        sequence = describe(after.rings) if after.rings != before.rings else "as it is"
        rows.append((before.id, before.name, f"{before.offset_s:g}", f"{after.offset_s:g}", sequence))
    headings = ("Signal", "Name", ">Offset was", ">Offset s", "Sequence")
    shown = [column for column in range(len(headings)) if any(row[column] for row in rows)]
    print_table([headings[column] for column in shown], ([row[column] for column in shown] for row in rows))


def _print_splits(problem: Problem, plan: Plan) -> None:
    """Two lines for each signal whose splits change, with a column for each phase."""
    if not any(signal.phases for signal in plan.signals):
        return
    changing = [row for row in sheet_rows(Retiming(problem, plan)) if row.resplit]
    if not changing:
        say("The cycle and splits stay as they are.", "")
        return
    phases = sorted({number for row in changing for number in row.splits_s})

    def cells(cycle_s: float, splits_s: dict[int, float]) -> list[str]:
        return [f"{cycle_s:g}", *(f"{splits_s[number]:g}" if number in splits_s else "" for number in phases)]

    rows = []
    for row in changing:
        rows.append([row.id, "was", *cells(row.cycle_was_s, row.splits_was_s)])
        rows.append(["", "plan", *cells(row.cycle_s, row.splits_s)])
    print_table(("Signal", "Splits s", ">Cycle", *(f">{number}" for number in phases)), rows)
    say("The cycle and splits are advice, to be entered by hand.", "")


def _stage_row(stage: Stage) -> tuple[object, ...]:
    counts = {"solutions": stage.solutions, "nodes": stage.nodes, "iterations": stage.iterations, "moves": stage.moves}
    effort = ", ".join(
        f"{count:,} {what.removesuffix('s') if count == 1 else what}"
        for what, count in counts.items()
        if count is not None
    )
    scores = (
        None if value is None else f"{value:.2f}"
        for value in (stage.model_score, stage.score, stage.added, stage.delay_s)
    )
    return stage.name, stage.outcome, f"{stage.time_s:.2f}", effort, *scores


def _proof(plan: Plan) -> str:
    if not plan.optimal:
        return "Not proven optimal."
    return (
        "No plan can do better." if plan.method == "auto" else "Proven optimal for the paper's model, before rounding."
    )
