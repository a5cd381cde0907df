"""Whether an approval still stands.

What is approved is offsets and sequences. They must be legal on what the controllers hold, and obey every pin and
lock. When the controllers' timing or the streets' settings change, they must also be predicted to be no worse than the
agency's own. That prediction takes every signal of the plan to be present, so a lost signal drops out alone. It is
not made again for new traffic, so a count never takes a plan off the street.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace

from greenband.control.policy.controllers import STATE_TRAITS
from greenband.control.policy.events import Draft
from greenband.control.policy.proposal import how_worse
from greenband.control.policy.snapshot import Snapshot, fitting_speeds, group_problem, why_uncoordinated
from greenband.control.policy.state import ActivePlan, Lapse, PendingPlan, Review
from greenband.control.policy.tables import Database
from greenband.site.group_settings import digest_of
from greenband.timing.bands import Setting, Timing
from greenband.timing.plan import Plan
from greenband.timing.problem import Signal
from greenband.timing.rings import orders

_MOST_A_GROUP = 24  # pending plans: one for each period
_RECENT_EDIT_S = 3600


def pending_plan(snapshot: Snapshot, plan: Plan | None) -> PendingPlan:
    """The plan as it is put to the operator."""
    signals, period = frozenset(snapshot.settings.signals), snapshot.settings.period_id
    bases = snapshot.bases_under(plan)
    shown = PendingPlan(snapshot.id_of(plan), snapshot.name, signals, period, bases, plan, snapshot.inputs)
    timing = _timing_digest(snapshot, _agency_timing(snapshot, shown))
    return replace(shown, timing=timing, zones=snapshot.settings.zones)


def with_pending(waiting: Sequence[PendingPlan], new: PendingPlan) -> tuple[PendingPlan, ...]:
    """One plan waits for each group and period."""
    others = [each for each in waiting if each.group != new.group]
    own = [each for each in waiting if each.group == new.group and not new.replaces(each)]
    return (*others, *own[1 - _MOST_A_GROUP :], new)


def review_approval(draft: Draft, snapshot: Snapshot) -> Snapshot:
    """Judge the approval for this period, if there is one. The snapshot that is returned knows the result."""
    if not (approved := snapshot.last_approved):
        return snapshot
    last = draft.state.reviews.get(approved.id)
    if (review := judge_plan(snapshot, approved, last)) == last:
        return snapshot
    if last and last.lapse and not review.lapse:
        draft.note_event(snapshot.name, f"The approval of plan {approved.id} stands again.")
    draft.state = replace(draft.state, reviews={**draft.state.reviews, approved.id: review})
    return replace(snapshot, state=draft.state)


def judge_plan(snapshot: Snapshot, shown: PendingPlan, last: Review | None = None) -> Review:
    """Nothing is concluded from tables that are half read or half edited."""
    last = last or Review(shown.timing)
    changing = {each.id for each in snapshot.controllers if each.paused and STATE_TRAITS[each.state].routine}
    if lapse := next(_breaches(snapshot, shown, changing), None):
        return Review("", lapse)
    if changing:
        return last
    signals = _agency_timing(snapshot, shown)
    timing = _timing_digest(snapshot, signals)
    if timing == last.timing:
        return last
    if timing == shown.timing or not (figures := _how_worse(snapshot, shown, signals)):
        return Review(timing)
    worse = f"it is predicted to be worse than the agency's own timing: {figures}"
    return Review(timing, Lapse(f"{_latest_change(snapshot)}, and now {worse}"))


def carried_over_edit(snapshot: Snapshot) -> ActivePlan | None:
    """A running plan that needed no approval, as one from control mode, outlasts an edit as an approved one does."""
    active = snapshot.active
    if not (active and active.plan and active.targets) or snapshot.last_approved:
        return None
    planned = {signal.id for signal in active.plan.signals}
    bases = {key: target.base for key, target in active.targets.items() if key in planned}
    running = PendingPlan(active.id, snapshot.name, frozenset(), active.period, bases, active.plan)
    stands = snapshot.is_period_of(running) and not judge_plan(snapshot, running).lapse
    return snapshot.carry_over(running) if stands else None


def _breaches(snapshot: Snapshot, shown: PendingPlan, ignoring: Collection[str]) -> Iterator[Lapse]:
    """Every way in which the plan may not be commanded, with those that forbid it to keep running first."""
    agency, movable = snapshot.solver_input.agency, snapshot.solver_input.movable
    settings = snapshot.settings_under(shown)
    if shown.plan and snapshot.settings.free:
        yield Lapse("the period now runs free")
    for key in (key for key in settings if key not in ignoring):
        assert shown.plan
        own, (offset_s, rings) = agency[key], settings[key]
        if shown.plan.cycle_s % own.cycle_s or offset_s >= own.cycle_s:
            cycles = f"a cycle of {own.cycle_s:g} s, and the plan is for {shown.plan.cycle_s:g} s"
            yield Lapse(f'pattern {own.base} of signal "{key}" now has {cycles}')
        if rings not in orders(own.rings, movable[key].swappable):
            yield Lapse(f'signal "{key}" may no longer run its phases in the order of the plan')
    for key in (key for key in movable if key not in ignoring):
        signal, (offset_s, rings) = movable[key], settings.get(key, agency[key].setting)
        how = "locked" if snapshot.settings.signals[key].locked else "pinned"
        if signal.pinned_offset_s not in (None, offset_s):
            cause = f'signal "{key}" is {how} at offset {signal.pinned_offset_s} s, and the plan has {offset_s:g} s'
            yield Lapse(cause, may_keep_running=True)
        if signal.pinned_rings not in (None, rings):
            yield Lapse(f'signal "{key}" is {how} to another sequence than the plan has', may_keep_running=True)


def _agency_timing(snapshot: Snapshot, shown: PendingPlan) -> dict[str, Signal]:
    """The base pattern of each of the plan's signals as it was last read, whether or not the signal answers now."""
    found, planned = {}, {signal.id for signal in shown.plan.signals} if shown.plan else set()
    for controller in (each for each in snapshot.controllers if each.id in planned):
        key, database, record = controller.id, controller.reading.database, controller.record
        if not database and record.tables:
            database = Database(snapshot.settings.signals[key], record.tables, order=record.order)
        base = snapshot.settings.base_pattern(key) or shown.bases.get(key) or controller.base
        if timing := database and database.timing_or_none(base):
            found[key] = timing
    return found


def _timing_digest(snapshot: Snapshot, signals: Mapping[str, Signal]) -> str:
    held = [(key, each.cycle_s, each.offset_s, each.rings, each.phases) for key, each in signals.items()]
    return digest_of(snapshot.settings.streets_digest, held)


def _how_worse(snapshot: Snapshot, shown: PendingPlan, agency: Mapping[str, Signal]) -> str | None:
    if not shown.plan:
        return None
    cycle_s, planned = shown.plan.cycle_s, shown.plan.timing()
    signals, settings = {}, {}
    for key, signal in agency.items():
        if why_uncoordinated(signal, cycle_s, snapshot.settings.arterials):
            continue
        pins = snapshot.solver_input.movable.get(key, signal)
        signals[key] = signal.model_copy(
            update={"pinned_offset_s": pins.pinned_offset_s, "pinned_rings": pins.pinned_rings}
        )
        takes_part = key in shown.bases and planned.settings[key].rings in orders(signal.rings, signal.swappable)
        settings[key] = planned.settings[key] if takes_part else Setting(signal.offset_s, signal.rings)
    if not signals:
        return None
    problem = group_problem(snapshot.settings, cycle_s, signals)
    timing = Timing(settings, fitting_speeds(problem, shown.plan))
    return how_worse(problem, timing, by_delay=snapshot.site.solver.objective == "delay")


def _latest_change(snapshot: Snapshot) -> str:
    latest = max(snapshot.controllers, key=lambda each: each.record.edited_s)
    if snapshot.now.steady_s - latest.record.edited_s < _RECENT_EDIT_S:
        return f'signal "{latest.id}" was edited ({latest.record.edit})'
    return "the controllers' timing or the streets' settings have changed"
