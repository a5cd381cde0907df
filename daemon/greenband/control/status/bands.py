"""The bands that a group has now, by what its controllers last said, beside those of the agency's own timing."""

from collections.abc import Mapping
from typing import Literal, NamedTuple

from greenband.control.lamps.judging import Window
from greenband.control.policy.controllers import Controller, why_no_writes
from greenband.control.policy.proposal import forecaster_for
from greenband.control.policy.snapshot import Snapshot, coordinated_problem, fitting_speeds
from greenband.control.status.model import OFF_PLAN
from greenband.files.words import listed
from greenband.site.group_settings import GroupSettings
from greenband.timing.bands import Timing, as_timed
from greenband.timing.clipping import clipped
from greenband.timing.plan import Plan, PlannedArterial, PlannedBand, make_plan
from greenband.timing.problem import Problem, Signal
from greenband_drivers.records import STANDBY

Kind = Literal["own", "commanded", "advised"]
_Timings = Mapping[str, Signal | None]  # None for a signal that is not running coordinated timing
_NO_BAND = PlannedBand(band_s=0, band_before_s=0, start_s=0, efficiency=0, attainability=0)


class Shown(NamedTuple):
    """One timing of a group: what its controllers run with no plan of ours, a plan in force, or a better one."""

    kind: Kind
    plan: Plan  # its "before" is the agency's own timing
    problem: Problem  # the signals that carry its bands, on that timing
    timing: Timing
    observed: Mapping[str, Mapping[int, Window]] = {}  # by signal and phase: the greens as the lamps showed them


class _Inputs(NamedTuple):
    kind: Kind
    settings: GroupSettings
    cycle_s: float
    plan: Plan | None
    now: _Timings
    agency: _Timings


def timings_of(snapshot: Snapshot, advice: Plan | None) -> tuple[Shown, ...]:
    """What the group runs, and what it is advised to. Each is measured again only when something has changed."""
    shown = []
    if inputs := _running_inputs(snapshot):
        greens = {each.id: each.reading.observed.greens for each in snapshot.controllers if each.reading.observed}
        shown.append(snapshot.state.memo.call(snapshot.name, _measure, inputs)._replace(observed=greens))
    if better := advice and advised_timing(snapshot, advice):
        shown.append(better)
    return tuple(shown)


def _running_inputs(snapshot: Snapshot) -> _Inputs | None:
    active, problem = snapshot.active, snapshot.problem
    running = {controller.id: running_timing(controller, snapshot) for controller in snapshot.controllers}
    if active and active.targets and (plan := active.plan):
        now = {signal.id: running.get(signal.id) for signal in plan.signals}
        agency = dict(now)
        for controller in (each for each in snapshot.controllers if each.id in now):
            if (target := active.targets.get(controller.id)) and controller.reading.database:
                agency[controller.id] = controller.timing_of(target.source(controller) or target.base)
        return _Inputs("commanded", snapshot.settings, plan.cycle_s, plan, now, agency)
    if problem:
        now = {signal.id: running[signal.id] for signal in problem.signals}
        return _Inputs("own", snapshot.settings, problem.cycle_s, None, now, now)
    return None


def advised_timing(snapshot: Snapshot, plan: Plan) -> Shown | None:
    problem, settings = snapshot.problem, plan.timing().settings
    if problem is None or settings.keys() != {signal.id for signal in problem.signals}:
        return None
    now = {signal.id: signal.model_copy(update=settings[signal.id]._asdict()) for signal in problem.signals}
    agency = {each.id: each.timing for each in snapshot.controllers if each.id in snapshot.solver_input.agency}
    own = {signal.id: agency.get(signal.id, signal) for signal in problem.signals}
    inputs = _Inputs("advised", snapshot.settings, problem.cycle_s, plan, now, own)
    return snapshot.state.memo.call((snapshot.name, "advised"), _measure, inputs)


def running_timing(controller: Controller, snapshot: Snapshot) -> Signal | None:
    """The timing that it runs or is stepping into. One that cannot be heard is on its own once its lease is out."""
    status, database = controller.reading.status, controller.reading.database
    if not (status and database) or status.rejects_timing:
        return None
    if (status.manual or status.follows_master) and not (status.flashing or status.preempted):
        return controller.on_the_street(status.running)
    if why_no_writes(status, snapshot.site):
        return None
    command = STANDBY if controller.silent_past_lease else status.commanded
    return controller.on_the_street(command or controller.own)


def _measure(inputs: _Inputs) -> Shown:
    """A street through a signal that is not coordinated has no band."""
    problem = coordinated_problem(inputs.settings, inputs.cycle_s, inputs.now)
    own_problem = coordinated_problem(inputs.settings, inputs.cycle_s, inputs.agency)
    timing = Timing(as_timed(problem).settings, fitting_speeds(problem, inputs.plan))
    streets = [part for arterial in inputs.settings.arterials for part in clipped(arterial, inputs.now)]
    whole = {street.id for street in streets}
    now, own = (
        make_plan(each.model_copy(update={"arterials": tuple(a for a in each.arterials if a.id in whole)}), its, "")
        for each, its in ((problem, timing), (own_problem, as_timed(own_problem)))
    )
    bands, own_bands = now.bands(), own.bands()
    arterials = []
    for street in streets:
        ways = {
            route.heading: bands.get(route.key, _NO_BAND).model_copy(
                update={"band_before_s": own_bands.get(route.key, _NO_BAND).band_s}
            )
            for route in street.routes()
        }
        arterials.append(PlannedArterial(id=street.id, **ways))
    plan = inputs.plan or now
    figures = {"score": now.score, "score_before": own.score, "arterials": tuple(arterials), "unmet": now.unmet}
    figures |= {"name": inputs.settings.group, "notes": (*plan.notes, *_off_plan_notes(inputs, problem))}
    figures |= _forecasts(problem, own_problem, timing, inputs)
    return Shown(inputs.kind, plan.model_copy(update=figures), problem, timing)


def _off_plan_notes(inputs: _Inputs, problem: Problem) -> list[str]:
    running = as_timed(problem).settings
    planned = inputs.plan.timing().settings if inputs.plan else {}
    if not (off := [f'"{key}"' for key, setting in planned.items() if running.get(key) != setting]):
        return []
    return [f"{OFF_PLAN} {listed(off)}."]


def _forecasts(problem: Problem, own_problem: Problem, timing: Timing, inputs: _Inputs) -> dict[str, object]:
    """None is made for a group that has lost a signal, since it would be of other traffic."""
    if not (problem.has_volumes and len(problem.signals) == len(own_problem.signals) == len(inputs.now)):
        return dict.fromkeys(("traffic", "traffic_before", "delay_gain_percent"))
    before = forecaster_for(own_problem).before
    after = before if inputs.kind == "own" else forecaster_for(problem).of(problem.cycle_s, timing)
    return {"traffic": after, "traffic_before": before, "delay_gain_percent": round(after.gain_percent(before), 1)}
