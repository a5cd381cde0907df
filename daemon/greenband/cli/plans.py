"""A plan as tables."""

from greenband.cli.output import print_table, say
from greenband.files.words import counted
from greenband.report.changes import cycle_reason
from greenband.report.notes import Notes
from greenband.report.retiming import Retiming
from greenband.report.sheet import sheet_rows
from greenband.report.streets import Names
from greenband.report.units import METRES, Units
from greenband.timing.plan import Forecast, Plan, Stage

_ON_THE_START = ("The paper's", "Three-step")


def print_plan(retiming: Retiming, units: Units = METRES, stages: bool = False) -> None:
    problem, plan = retiming.problem, retiming.plan
    cycle = f"{plan.cycle_s:g} s" + (f" (was {problem.cycle_s:g} s)" if plan.cycle_s != problem.cycle_s else "")
    say(f"{plan.name}: {len(plan.signals) - len(problem.neighbours)} signals, cycle {cycle}", "")
    print_bands(plan, names=retiming.names, units=units)
    if problem.neighbours and plan.traffic:
        say(
            f"That counts the {counted(len(problem.neighbours), 'signal')} around them, whose timing stays as it is.",
            "",
        )
    _print_cycles(retiming)
    _print_signals(retiming)
    _print_splits(retiming)
    if stages and plan.stages:
        headings: tuple[str, ...] = ("Stage", "Outcome", ">Time s", "Effort", ">Model score", ">Score", ">Added")
        headings += (">Delay s",) if any(stage.delay_s for stage in plan.stages) else ()
        print_table(headings, (_stage_row(stage)[: len(headings)] for stage in plan.stages))
    say(f"Score {plan.score:.2f}, from {plan.score_before:.2f}. {_proof(plan)}")
    print_warnings(retiming, stages)


def print_warnings(retiming: Retiming, stages: bool = False) -> None:
    """All that the engineer should know of a plan before using it. How `auto` began is told only with the stages."""
    plan, in_words = retiming.plan, retiming.names.in_words
    hides_start = plan.method == "auto" and not stages
    notes = Notes.of((text for text in plan.notes if not (hides_start and text.startswith(_ON_THE_START))), in_words)
    if notes.early_ends:
        say(notes.early_heading, *(f"  {band}: {phases}" for band, phases in sorted(notes.early_ends.items())))
    if reordered := sum(row.sequence != row.sequence_was for row in sheet_rows(retiming)):
        say(f"The sequence changes at {counted(reordered, 'signal')}. Check the signal heads there for a yellow trap.")
    unmet = (f"{in_words(text)}." for text in plan.unmet)
    say(*filter(None, (plan.fault, *unmet, *notes.on_the_plan, *notes.in_tables, *notes.on_the_search)), "")


def print_bands(plan: Plan, before: str = "Before", names: Names | None = None, units: Units = METRES) -> None:
    """Without `names`, a street goes by its id."""
    bands = plan.bands()
    extras: dict[str, list[object]] = {
        ">Behind queue s": [band.clear_band_s for band in bands.values()],
        f"Speeds {units.speed}": [
            band.speeds_kmh and " ".join(f"{kmh / units.speed_kmh:.1f}" for kmh in band.speeds_kmh)
            for band in bands.values()
        ],
    }
    extras = {heading: cells for heading, cells in extras.items() if any(cell is not None for cell in cells)}
    rows = [
        (
            *((names.section(key[0]), names.direction(key).lower()) if names else key),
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


def _print_cycles(retiming: Retiming) -> None:
    problem, plan, reason = retiming.problem, retiming.plan, cycle_reason(retiming)
    if not plan.cycles:
        if reason:
            say(reason, "")
        return
    rows = [
        (f"{each.cycle_s:g}", f"{each.delay_s:.1f}", "advised" if each.cycle_s == plan.cycle_s else "")
        for each in plan.cycles
    ]
    if plan.traffic_before:
        rows.append((f"{problem.cycle_s:g}", f"{plan.traffic_before.delay_s:.1f}", "present timing"))
    print_table((">Cycle s", ">Delay s a vehicle", ""), rows)
    say(*filter(None, (reason, "The other cycles had only a brief search.")), "")


def _print_signals(retiming: Retiming) -> None:
    rows = []
    for row in sheet_rows(retiming):
        sequence = row.sequence if row.sequence != row.sequence_was else "as it is"
        rows.append((row.id, row.name, f"{row.offset_was_s:g}", f"{row.offset_s:g}", sequence))
    headings = ("Signal", "Name", ">Offset was", ">Offset s", "Sequence")
    shown = [column for column in range(len(headings)) if any(row[column] for row in rows)]
    print_table([headings[column] for column in shown], ([row[column] for column in shown] for row in rows))


def _print_splits(retiming: Retiming) -> None:
    """Two lines for each signal whose splits change, with a column for each phase."""
    if not any(signal.phases for signal in retiming.plan.signals):
        return
    changing = [row for row in sheet_rows(retiming) if row.resplit]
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
