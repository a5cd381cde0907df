"""One group at one moment: all that the rules may know of it, and the problem that the solver is given."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

from greenband.control.policy.controllers import Controller, ControllerState, Now, assess, has_wrong_clock
from greenband.control.policy.events import Draft, Polled
from greenband.control.policy.proposal import Proposal, Question, Solution
from greenband.control.policy.state import (
    ActivePlan,
    Chosen,
    Origin,
    PendingPlan,
    PlanHistory,
    Review,
    RolledBack,
    State,
    Target,
)
from greenband.site.group_settings import GroupSettings, digest_of
from greenband.site.model import Site
from greenband.timing.approaches import served
from greenband.timing.bands import Setting, Timing, as_timed
from greenband.timing.clipping import clipped
from greenband.timing.plan import BAND_SHARE, Plan
from greenband.timing.problem import Arterial, Problem, RouteKey, Signal
from greenband.timing.rings import orders, phases_of, swapped
from greenband_drivers.records import FREE, STANDBY


class SolverInput(NamedTuple):
    agency: Mapping[str, Target]  # the agency's own timing, for each signal that a plan may command
    movable: Mapping[str, Signal]  # those signals as they run now, with the operator's pins and locks
    problem: Problem | None = None  # holds the timing now running; None if nothing is left to coordinate
    digest: str = ""  # of all that bears on the plan, apart from the offsets and sequences that we have given
    remarks: Sequence[str] = ()


@dataclass(frozen=True)
class Snapshot:
    state: State
    settings: GroupSettings
    controllers: Sequence[Controller]
    history: PlanHistory
    now: Now
    solutions: Mapping[str, Solution] = field(default_factory=dict)
    cannot_journal: bool = False

    @property
    def site(self) -> Site:
        return self.state.site

    @property
    def name(self) -> str:
        return self.settings.group

    @property
    def active(self) -> ActivePlan | None:
        return self.history.active

    @cached_property
    def solver_input(self) -> SolverInput:
        """Controllers that can be commanded are free to move. The rest are fixed where they are, or else left out."""
        settings, signals, agency = self.settings, {}, {}
        remarks: list[str] = []
        for each in self.controllers:
            database, base = each.reading.database, each.timing
            if (each.ready or each.may_recover) and database and each.base and base:
                stamp = database.stamp(each.base)
                agency[each.id] = Target(each.base, stamp, base.cycle_s or 0, base.offset_s, base.rings)
                signals[each.id] = apply_pins(_as_running(each, base, self.active), base, settings, remarks)
            elif not settings.free and (fixed := _as_fixed(each, self.site)):
                signals[each.id] = fixed
        unknown = {each.id for each in self.controllers if not each.reading.database} - settings.excluded.keys()
        key = self.name, settings.period_id
        return self.state.memo.call(key, _solver_input, self.site, settings, signals, agency, unknown, remarks)

    @property
    def problem(self) -> Problem | None:
        return self.solver_input.problem

    @property
    def inputs(self) -> str:
        return self.solver_input.digest

    @cached_property
    def commanded(self) -> list[Controller]:
        return [controller for controller in self.controllers if controller.commanded]

    @cached_property
    def off_plan(self) -> list[Controller]:
        """Those that need a write to be on the active plan."""
        return self.active.off_plan(self.controllers) if self.active else []

    @cached_property
    def in_step(self) -> bool:
        """Whether every signal that is under the plan answers, runs its part, and has reached its offset."""
        active = self.active
        if not active or self.off_plan:
            return False
        under_plan = [each for each in self.commanded if active.part_of(each) != STANDBY]
        return bool(under_plan) and all(each.writable and active.runs_at(each) and each.in_step for each in under_plan)

    @property
    def being_read(self) -> bool:
        return any(each.may_recover and each.state == ControllerState.READING for each in self.controllers)

    @cached_property
    def bases(self) -> dict[str, int]:
        """Each signal's base pattern, where one is known, whether or not its controller is in trouble."""
        known = {each.id: each.base for each in self.controllers if each.base}
        if self.settings.free:
            return known
        return {key: base for key, base in known.items() if base < FREE and key not in self.settings.excluded}

    # What the operator has asked of this group.

    @property
    def handed_back(self) -> str | None:
        """Why."""
        return self.settings.handed_back or ("the journal cannot be written" if self.cannot_journal else None)

    @cached_property
    def rollback(self) -> RolledBack | None:
        """The latest that applies."""
        rollbacks = [hold for hold in reversed(self.state.intent.holds) if isinstance(hold, RolledBack)]
        return next((hold for hold in rollbacks if hold.applies_to(self.settings.signals, self.bases)), None)

    def is_period_of(self, plan: PendingPlan) -> bool:
        return plan.is_for(self.name, self.settings.signals, self.settings.period_id, self.bases)

    @cached_property
    def last_approved(self) -> PendingPlan | None:
        """The plan that was approved for this period, even if that has lapsed. A speed zone may have its own."""
        approvals = self.state.intent.approvals if self.site.mode == "approve" else ()
        own = [each.approved for each in reversed(approvals) if self.is_period_of(each.approved)]
        return next((plan for zones in (self.settings.zones, "") for plan in own if plan.zones == zones), None)

    @property
    def review(self) -> Review | None:
        return self.state.reviews.get(self.last_approved.id) if self.last_approved else None

    @property
    def approved(self) -> PendingPlan | None:
        return None if self.review and self.review.lapse else self.last_approved

    @property
    def pending(self) -> PendingPlan | None:
        """The plan that waits for approval, if nothing has changed since its search and that search was sound."""
        waiting = self.state.pending if self.site.mode == "approve" else ()
        fresh = (each for each in waiting if each.inputs == self.inputs and not (each.plan and each.plan.fault))
        return next(filter(self.is_period_of, fresh), None)

    # The plans that it could run.

    @property
    def keeps_last_timing(self) -> bool:
        """Learnt traffic differs a little each day, and must not move a period off the timing that it ran last."""
        return bool(self.settings.learnt) and self.site.mode == "control"

    @property
    def settled(self) -> PendingPlan | None:
        return next(filter(self.is_period_of, self.state.settled), None) if self.keeps_last_timing else None

    @property
    def wants_plan(self) -> bool:
        on_hold = self.site.writes and (self.handed_back or self.settings.frozen or self.rollback)
        half_known = self.being_read and any(each.reading.database is None for each in self.controllers)
        return not (on_hold or half_known)

    @property
    def wants_search(self) -> bool:
        """A plan that is approved or pending for these very inputs is not searched for again."""
        answered = self.pending or (self.approved and self.approved.inputs == self.inputs)
        return self.wants_plan and not answered

    @property
    def has_new_settings(self) -> bool:
        """Whether the operator has changed something that no plan has answered. Ending a hold changes nothing."""
        if self.active and isinstance(self.active.origin, Chosen):
            return self.active.settings != self.settings.digest
        return self.settings.overridden

    @cached_property
    def proposal(self) -> Proposal | None:
        """None until the solver has answered."""
        solution, problem = self.solutions.get(self.inputs), self.problem
        if not (solution and problem):
            return None
        running, agency = as_timed(problem).settings, self.solver_input.agency
        databases = {each.id: each.reading.database for each in self.controllers}
        question = Question(
            problem,
            agency=Timing({key: agency[key].setting if key in agency else each for key, each in running.items()}),
            add_only=frozenset(key for key, each in databases.items() if not (each and each.tables.takes_short_way)),
            subtract_only=frozenset(key for key, each in databases.items() if each and each.tables.subtracts_only),
            control=self.site.control,
            by_delay=self.site.solver.objective == "delay",
            whatever_the_gain=self.has_new_settings,
            learnt=self.settings.learnt,
            settled=Timing({**running, **self.settings_under(self.settled)}) if self.settled else None,
        )
        return solution.proposal(question)

    @property
    def proposed(self) -> PendingPlan | None:
        """The proposal's plan; or with nothing to coordinate, no plan at all. None until the solver has answered."""
        if self.proposal:
            return self.identify(self.proposal.plan)
        return None if self.problem else self.identify(None)

    def own_plans(self, origin: Origin) -> ActivePlan:
        return ActivePlan(self.now.utc_s, self.settings.digest, self.settings.period_id, origin)

    def identify(self, plan: Plan | None) -> PendingPlan:
        """A new plan, with an id that changes only with the period, the offsets or the sequences."""
        agency, signals, period = self.solver_input.agency, frozenset(self.settings.signals), self.settings.period_id
        settings = plan.timing().settings if plan else {}
        bases = {key: agency[key].base for key in settings if key in agency}
        parts = [(key, base, float(settings[key].offset_s), settings[key].rings) for key, base in bases.items()]
        plan_id = digest_of(sorted(signals), period, parts)[:6]
        return PendingPlan(plan_id, self.name, signals, period, bases, plan, self.inputs, zones=self.settings.zones)

    def settings_under(self, shown: PendingPlan) -> dict[str, Setting]:
        """A plan's offsets and sequences, at those of its signals that can take part now."""
        settings, agency = shown.plan.timing().settings if shown.plan else {}, self.solver_input.agency
        present = [key for key in shown.bases if key in agency]
        return {key: settings[key] for key in present if shown.period or agency[key].base == shown.bases[key]}

    def left_since(self, plan: Plan | None, commanded: Collection[str]) -> list[str]:
        """The signals that a plan does not command, and that have left the timing that it was made around.

        Such a signal may have been running an edited spare when the plan was made.
        """
        agency, planned = self.solver_input.agency, plan.timing().settings if plan else {}
        left_alone = (key for key in planned if key in agency and key not in commanded)
        return [key for key in left_alone if agency[key].setting != planned[key]]

    def activate(self, shown: PendingPlan) -> ActivePlan:
        """What would be commanded for a plan: its offsets and sequences on today's splits.

        A signal that the plan leaves out still gets a plain copy, if its own schedule calls another pattern.
        """
        agency, settings, plan = self.solver_input.agency, self.settings_under(shown), shown.plan
        on_base = {each.id for each in self.controllers if each.own == each.base}
        targets = {
            key: replace(own, offset_s=settings[key].offset_s, rings=settings[key].rings) if key in settings else own
            for key, own in agency.items()
            if key in settings or key not in on_base
        }
        if all(key in on_base and target == agency[key] for key, target in targets.items()):
            targets = {}  # the controllers would run just this if left to themselves
        own_plans = self.own_plans(Chosen(shown.inputs if plan and not plan.fault else None))
        return replace(own_plans, id=shown.id, free=self.settings.free, targets=targets, plan=plan)


def take_snapshot(draft: Draft, polled: Polled, settings: GroupSettings) -> Snapshot:
    controllers = assess(draft.site, settings, polled.readings, draft.controllers, draft.now)
    history = draft.groups[settings.group].history
    return Snapshot(draft.state, settings, controllers, history, draft.now, polled.solutions, polled.cannot_journal)


def _solver_input(
    site: Site,
    settings: GroupSettings,
    timings: Mapping[str, Signal],
    agency: Mapping[str, Target],
    unknown: set[str],
    pin_remarks: Sequence[str],
) -> SolverInput:
    """`unknown` are the signals whose tables have never been read."""
    movable, signals, remarks = {key: timings[key] for key in agency}, dict(timings), list(pin_remarks)
    if not agency:
        return SolverInput(agency, movable)

    cycle_s = _common_cycle_s([signals[key].cycle_s or 0 for key in agency])
    for signal in list(signals.values()):
        if why := _why_uncoordinated(signal, cycle_s, settings.arterials):
            remarks.append(f'Signal "{signal.id}" is not coordinated with the rest: {why}.')
            del signals[signal.id]
    links = (link for arterial in settings.arterials for link in pairwise(arterial.signals))
    for key in {key for link in links if unknown.intersection(link) for key in link} & signals.keys():
        if signals[key].pinned_offset_s is None:  # moving it could break the progression to the unknown one
            signals[key] = signals[key].model_copy(update={"pinned_offset_s": int(signals[key].offset_s)})

    problem = coordinated_problem(settings, cycle_s, signals)
    given = [_fixed_facts(_with_calls(signal, settings)) for signal in signals.values()]
    gains = site.control.model_dump(include={"min_gain_s", "min_gain_percent", "min_delay_gain_percent", "payback_s"})
    solver = site.solver
    if solver.band_share is None and not settings.approaches:  # it does nothing, and journals hold its earlier default
        solver = solver.model_copy(update={"band_share": BAND_SHARE})
    asked = settings.group, settings.digest, settings.traffic_digest
    digest = digest_of(*asked, given, agency, solver, gains)
    return SolverInput(agency, movable, problem if problem.signals else None, digest, remarks)


def coordinated_problem(settings: GroupSettings, cycle_s: float, timings: Mapping[str, Signal | None]) -> Problem:
    """The group's streets and traffic, as far as those of these signals that keep to the cycle carry them."""
    signals = {
        key: each for key, each in timings.items() if each and not _why_uncoordinated(each, cycle_s, settings.arterials)
    }
    called = (_with_calls(signal, settings) for signal in signals.values())
    return Problem.model_construct(
        format=1,
        name=settings.group,
        cycle_s=cycle_s,
        signals=tuple(s.model_copy(update={"cycle_s": None}) if s.cycle_s == cycle_s else s for s in called),
        arterials=tuple(part for arterial in settings.arterials for part in clipped(arterial, signals)),
        approaches=served(settings.approaches, {key: signal.rings for key, signal in signals.items()}),
    )


def _with_calls(signal: Signal, settings: GroupSettings) -> Signal:
    """The signal with this period's pedestrian calls, and with the calls that failed detectors never drop."""
    if signal.actuation and settings.learnt and (recalled := settings.learnt.on_recall.get(signal.id)):
        phases = signal.actuation.phases
        held = {n: phases[n].model_copy(update={"recall": "maximum"}) for n in recalled & phases.keys()}
        signal = signal.model_copy(update={"actuation": signal.actuation.model_copy(update={"phases": phases | held})})
    calls_ph = settings.signals[signal.id].pedestrian_calls_ph
    if not (calls_ph and signal.crossings):
        return signal
    crossings = {n: each.model_copy(update={"calls_ph": calls_ph.get(n, 0.0)}) for n, each in signal.crossings.items()}
    return signal.model_copy(update={"crossings": crossings})


def _fixed_facts(signal: Signal) -> tuple[object, ...]:
    """What a plan must take as it is.

    The journal keeps the digest of this. So that an upgrade causes no push, a pretimed signal's part never changes.
    """
    whole = signal.locked and signal.model_dump(exclude={"actuation", "crossings"})
    given = signal.id, signal.swappable, signal.pinned_offset_s, signal.pinned_rings, signal.phases, whole
    return (*given, signal.actuation, signal.crossings) if signal.actuation else given


def _as_running(controller: Controller, base: Signal, active: ActivePlan | None) -> Signal:
    """The base timing, at the offset and in the order that we have given this pattern, if we have."""
    database, status = controller.reading.database, controller.reading.status
    assert database and status and controller.base
    swappable = database.swappable(controller.base, can_write_rows=status.in_transaction is not None)
    setting = Setting(base.offset_s, base.rings)
    target = active.targets.get(controller.id) if active else None
    if target and target.cycle_s == base.cycle_s and (target.base == controller.base or target.fits(controller)):
        setting = target.setting
    elif active is None and (spare := controller.timing_of(controller.commanded)):
        running = Setting(spare.offset_s, spare.rings)
        setting = running if database.holds(controller.commanded, controller.base, running) else setting
    rings = setting.rings if setting.rings in orders(base.rings, swappable) else base.rings
    return base.model_copy(update={"offset_s": setting.offset_s, "rings": rings, "swappable": swappable})


def apply_pins(signal: Signal, base: Signal, settings: GroupSettings, remarks: list[str]) -> Signal:
    """The signal with the operator's lock or pins. A pin that it cannot obey is added to the remarks."""
    if settings.signals[signal.id].locked:
        return signal.model_copy(update={"pinned_offset_s": int(base.offset_s), "pinned_rings": base.rings})
    pins: dict[str, object] = {}
    if (offset_s := settings.pinned_offsets_s.get(signal.id)) is not None:
        if offset_s < (base.cycle_s or 0):
            pins["pinned_offset_s"] = offset_s
        else:
            remarks.append(f'The pinned offset of signal "{signal.id}" is not obeyed: its cycle is {base.cycle_s:g} s.')
    if pairs := settings.pinned_sequences.get(signal.id):
        groups = {group for ring in base.rings for group in ring}
        rings = swapped(base.rings, [pair for pair in pairs if pair not in groups])
        if rings in orders(base.rings, signal.swappable):
            pins["pinned_rings"] = rings
        else:
            remarks.append(f'The pinned sequence of signal "{signal.id}" is not obeyed: it has no row to hold it.')
    return signal.model_copy(update=pins) if pins else signal


def _as_fixed(controller: Controller, site: Site) -> Signal | None:
    """What a controller that we cannot command runs, or will once our command ends, if that is coordinated."""
    status, database = controller.reading.status, controller.reading.database
    if not (status and database and controller.fault):
        return None
    if status.flashing or has_wrong_clock(status, site):
        return None
    falls_back = controller.state == ControllerState.LOST or (
        controller.commanded and not (status.manual or controller.runs_an_edit)
    )
    number = controller.own if falls_back else status.running
    timing = controller.on_the_street(number)
    return timing and timing.model_copy(update={"locked": True, "swappable": ()})


def _common_cycle_s(cycles_s: Sequence[float]) -> float:
    """The cycle that suits the most signals, counting those that run a whole fraction of it."""
    counts = Counter(cycles_s)
    return max(counts, key=lambda c: (sum(count for own, count in counts.items() if not c % own), counts[c], c))


def _why_uncoordinated(signal: Signal, cycle_s: float, arterials: Sequence[Arterial]) -> str | None:
    """Why a signal on this timing carries no band with the rest."""
    if cycle_s % (signal.cycle_s or cycle_s):
        return f"its cycle of {signal.cycle_s:g} s does not fit their {cycle_s:g} s"
    for route in (route for arterial in arterials if signal.id in arterial.signals for route in arterial.routes()):
        for signal_id, movement in zip(route.signals, route.direction.phases, strict=True):
            if signal_id == signal.id and (omitted := set(movement) - set(phases_of(signal.rings))):
                return f'its pattern omits phase {min(omitted)}, which serves "{route.arterial}"'
    return None


def fitting_speeds(problem: Problem, plan: Plan | None) -> dict[RouteKey, tuple[float, ...]]:
    """The speeds that a plan chose, for those of its streets that the problem still has whole."""
    speeds_kmh = plan.timing().speeds_kmh if plan else {}
    return {r.key: speeds_kmh[r.key] for r in problem.routes() if len(speeds_kmh.get(r.key, ())) == len(r.signals) - 1}
