"""Whether an approval still stands.

What is approved is offsets and sequences. They must be legal on what the controllers hold, obey every pin and lock,
and be predicted to be no worse than the agency's own. That prediction is made again whenever its grounds change. It
takes every signal of the plan to be present, so a lost or excluded signal drops out alone.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace

from greenband.control.policy.events import Draft
from greenband.control.policy.proposal import how_worse
from greenband.control.policy.snapshot import Snapshot, apply_pins, coordinated_problem, fitting_speeds
from greenband.control.policy.state import ActivePlan, PendingPlan, Review, State
from greenband.control.policy.tables import Database
from greenband.files.words import listed
from greenband.site.group_settings import GroupSettings, digest_of
from greenband.site.model import Site
from greenband.timing.bands import Timing, as_timed
from greenband.timing.plan import Plan
from greenband.timing.problem import Signal
from greenband.timing.rings import orders

_MOST_A_GROUP = 24  # pending plans: one for each period
_EDITED = 'signal "{}" was edited'
LEFT_ITS_TIMING = 'signal "{}" has left the timing that the plan was made around'


def pending_plan(snapshot: Snapshot, plan: Plan | None) -> PendingPlan:
    """The plan as it is put to the operator."""
    shown = snapshot.identify(plan)
    return replace(shown, grounds=_grounds(snapshot, shown))


def with_pending(waiting: Sequence[PendingPlan], new: PendingPlan) -> tuple[PendingPlan, ...]:
    """One plan waits for each group and period."""
    others = [each for each in waiting if each.group != new.group]
    own = [each for each in waiting if each.group == new.group and not new.replaces(each)]
    return (*others, *own[1 - _MOST_A_GROUP :], new)


def group_now(site: Site, shown: PendingPlan) -> str | None:
    """The present name of the plan's group. None if the site no longer has that group in that period."""
    periods = [each for each in (None, *site.periods) if (each and each.id) == shown.period]
    groups = (group for period in periods for group in site.groups_in(period))
    return next((each.id for each in groups if each.id == shown.group or shown.signals == set(each.signals)), None)


def last_lapse(state: State, shown: PendingPlan) -> str | None:
    """Why an approval does not stand, as of the last time that its period was in force or near."""
    if not group_now(state.site, shown):
        return "the site no longer has that group or that period"
    return state.reviews[shown.id].lapse if shown.id in state.reviews else None


def review_approval(draft: Draft, snapshot: Snapshot) -> Snapshot:
    """Judge the approval for this period, if there is one. The snapshot that is returned knows the result."""
    if not (approved := snapshot.last_approved):
        return snapshot
    last = draft.state.reviews.get(approved.id)
    if (review := judge_plan(snapshot, approved, last)) == last:
        return snapshot
    if last and last.lapse and not review.lapse:
        draft.note("event", snapshot.name, f"The approval of plan {approved.id} stands again.")
    draft.state = replace(draft.state, reviews={**draft.state.reviews, approved.id: review})
    return replace(snapshot, state=draft.state)


def judge_plan(snapshot: Snapshot, shown: PendingPlan, last: Review | None = None) -> Review:
    """Nothing is concluded from tables that are half read or half edited."""
    last = last or Review(shown.grounds)
    changing = {each.id for each in snapshot.controllers if each.may_recover and each.state.is_routine}
    illegal = next(_illegalities(snapshot, shown, ignoring=changing), None)
    against_pin = next(_broken_pins(snapshot, shown, ignoring=changing), None)
    if changing:
        return replace(last, illegal=illegal or last.illegal, against_pin=against_pin or last.against_pin)
    if illegal or (grounds := _grounds(snapshot, shown)) == last.grounds:
        return replace(last, illegal=illegal, against_pin=against_pin)

    # A plan that was found worse gets no margin, so that one near the limit does not come and go.
    figures = grounds != shown.grounds and _how_worse(snapshot, shown, not against_pin, with_margin=not last.worse)
    if not figures:
        return Review(grounds, against_pin=against_pin)
    changes = _describe_changes(snapshot, last.grounds, grounds)
    worse = f"{changes}the plan is now predicted to be worse than the agency's own timing: {figures}"
    return Review(grounds, worse=last.worse or worse, against_pin=against_pin)


def carried_over_edit(snapshot: Snapshot) -> ActivePlan | None:
    """A running plan that needed no approval, as one from control mode, outlasts an edit as an approved one does."""
    active = snapshot.active
    if not (active and active.plan and active.targets) or snapshot.last_approved:
        return None
    planned = {signal.id for signal in active.plan.signals}
    bases = {key: target.base for key, target in active.targets.items() if key in planned}
    running = PendingPlan(active.id, snapshot.name, frozenset(), active.period, bases, active.plan)
    stands = snapshot.is_period_of(running) and not judge_plan(snapshot, running).lapse
    return snapshot.activate(running) if stands else None


def _illegalities(snapshot: Snapshot, shown: PendingPlan, ignoring: Collection[str]) -> Iterator[str]:
    if not shown.plan:
        return
    if snapshot.settings.free:
        yield "the period now runs free"
    for key, (offset_s, rings) in snapshot.settings_under(shown).items():
        if key in ignoring:
            continue
        own = snapshot.solver_input.agency[key]
        if shown.plan.cycle_s % own.cycle_s or offset_s >= own.cycle_s:
            cycles = f"a cycle of {own.cycle_s:g} s, and the plan is for {shown.plan.cycle_s:g} s"
            yield f'pattern {own.base} of signal "{key}" now has {cycles}'
        if rings not in orders(own.rings, snapshot.solver_input.movable[key].swappable):
            yield f'signal "{key}" may no longer run its phases in the order of the plan'


def _broken_pins(snapshot: Snapshot, shown: PendingPlan, ignoring: Collection[str]) -> Iterator[str]:
    settings = snapshot.settings_under(shown)
    for key, signal in snapshot.solver_input.movable.items():
        if key in ignoring:
            continue
        offset_s, rings = settings.get(key, snapshot.solver_input.agency[key].setting)
        how = "locked" if snapshot.settings.signals[key].locked else "pinned"
        if signal.pinned_offset_s not in (None, offset_s):
            yield f'signal "{key}" is {how} at offset {signal.pinned_offset_s} s, and the plan has {offset_s:g} s'
        if signal.pinned_rings not in (None, rings):
            yield f'signal "{key}" is {how} to another sequence than the plan has'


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


def _grounds(snapshot: Snapshot, shown: PendingPlan) -> dict[str, str]:
    """A digest of each thing that the prediction rests on, under the words that tell of a change to it."""
    agency, left = _agency_timing(snapshot, shown), snapshot.left_since(shown.plan, shown.bases)
    grounds = {LEFT_ITS_TIMING.format(key): digest_of(key in left) for key in agency if key not in shown.bases}
    return snapshot.state.memo.call(shown.id, _digests, agency, snapshot.settings, snapshot.site) | grounds


def _digests(agency: Mapping[str, Signal], settings: GroupSettings, site: Site) -> dict[str, str]:
    calls = {key: each.pedestrian_calls_ph for key, each in settings.signals.items()}
    recalls = {key: sorted(settings.learnt.on_recall.get(key, ()) if settings.learnt else ()) for key in agency}
    timings = {key: (s.cycle_s, s.offset_s, s.rings, s.phases, s.actuation) for key, s in agency.items()}
    return {
        **{_EDITED.format(key): digest_of(*timing) for key, timing in timings.items()},
        "the settings of the streets changed": digest_of(settings.streets_digest, site.solver.objective),
        "a pin was changed or ended": digest_of(settings.pinned_offsets_s, settings.pinned_sequences),
        "the traffic's volumes or speeds changed": digest_of(settings.traffic_digest, calls),
        "a detector failed or recovered": digest_of(recalls),
    }


def _describe_changes(snapshot: Snapshot, old: Mapping[str, str], new: Mapping[str, str]) -> str:
    """The start of a sentence. An approval from before an upgrade has no grounds to compare."""
    edits = {_EDITED.format(each.id): f" ({each.record.edit})" for each in snapshot.controllers if each.record.edit}
    changes = [words + edits.get(words, "") for words, digest in new.items() if old.get(words, digest) != digest]
    return f"{listed(changes)}, and " if changes else ""


def _how_worse(snapshot: Snapshot, shown: PendingPlan, with_pins: bool, with_margin: bool) -> str | None:
    """A plan that obeys the pins is compared with the agency's timing as those pins would change it."""
    if not shown.plan:
        return None
    agency, planned = _agency_timing(snapshot, shown), shown.plan.timing().settings
    if with_pins:
        agency = {key: apply_pins(signal, signal, snapshot.settings, []) for key, signal in agency.items()}
    problem = coordinated_problem(snapshot.settings, shown.plan.cycle_s, agency)
    settings = dict(as_timed(problem).settings)
    for signal in problem.signals:
        if signal.id in shown.bases and planned[signal.id].rings in orders(signal.rings, signal.swappable):
            settings[signal.id] = planned[signal.id]
    timing, by_delay = Timing(settings, fitting_speeds(problem, shown.plan)), snapshot.site.solver.objective == "delay"
    return how_worse(problem, timing, by_delay, with_margin) if settings else None
