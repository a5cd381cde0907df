"""How the groups would stand in some period if every controller were available, going by the tables last read."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace

from greenband.control.policy.approvals import review_approval, with_pending
from greenband.control.policy.controllers import ControllerRecord, Now, Reading, assess
from greenband.control.policy.events import Draft
from greenband.control.policy.proposal import Solution
from greenband.control.policy.snapshot import Snapshot
from greenband.control.policy.state import PendingPlan, PlanHistory, Saved, State
from greenband.control.policy.tables import Database
from greenband.control.saving import parse_plans, to_text
from greenband.control.state_folder import StateFolder
from greenband.site.controllers import SiteSignal
from greenband.site.group_settings import UNGROUPED, InForce, group_settings
from greenband.site.model import Site
from greenband.timing.merit import breaches
from greenband.timing.plan import Plan
from greenband.timing.problem import Problem
from greenband_drivers.records import FREE, STANDBY, Status

_WELL = Status(
    running=STANDBY,
    commanded=STANDBY,
    free_status=2,  # notFree
    manual=False,
    flashing=False,
    preempted=False,
    action=None,
    fingerprint=None,
    in_transaction=False,
    local_zero_s=None,
    clock_s=0,
    clock_is_local=False,
    asked_s=0,
    answered_s=0,
)


def problems_for(
    site: Site, saved: Saved, in_force: InForce, patterns: Mapping[str, int] | None = None
) -> dict[str, Problem]:
    """Each group's problem on the agency's own timing, with the period's traffic.

    `saved` is a daemon's state, or comes from `read_saved`. With no period, `patterns` gives the base patterns.
    """
    snapshots = preview_groups(site, saved, in_force, patterns)
    return {each.name: each.problem for each in snapshots if each.problem}


def preview_groups(
    site: Site, saved: Saved, in_force: InForce, patterns: Mapping[str, int] | None = None
) -> list[Snapshot]:
    site = site.model_copy(update={"control": site.control.model_copy(update={"settle_s": 0})})
    state = State(site=site, intent=saved.intent, pending=saved.pending, settled=saved.settled, reviews=saved.reviews)
    observing, now, snapshots = site.model_copy(update={"mode": "observe"}), Now(0, 0), []
    for settings in (each for name, each in group_settings(site, in_force).items() if name != UNGROUPED):
        readings, records = {}, {}
        for key, signal in settings.signals.items():
            record = saved.controllers.get(key, ControllerRecord())
            readings[key] = _reading(signal, record, settings.base_pattern(key) or (patterns or {}).get(key, FREE))
            records[key] = ControllerRecord(order=record.order)
        # Outside a period, only a live controller can show that it says which pattern its schedule calls.
        controllers = assess(site if settings.period else observing, settings, readings, records, now)
        snapshots.append(review_approval(Draft(state, now), Snapshot(state, settings, controllers, PlanHistory(), now)))
    return snapshots


def previewed_plan(snapshot: Snapshot, known: Iterable[Plan], solve: Callable[[Problem], Plan]) -> Plan | None:
    """The plan that the daemon would ask for. Of the `known` ones, the first that is legal here spares a search."""
    problem, approved = snapshot.problem, snapshot.approved
    if problem is None or (snapshot.settings.handed_back and snapshot.site.writes):
        return None
    shown = snapshot.pending or (approved if approved and approved.inputs == snapshot.inputs else None)
    for plan in filter(None, (shown.plan if shown else None, *known)):
        if (plan.name, plan.cycle_s) == (problem.name, problem.cycle_s) and not breaches(problem, plan.timing()):
            return plan
    if approved:  # another plan is shown only if it is worth a change from that one
        snapshot = replace(snapshot, history=PlanHistory(snapshot.activate(approved)))
    proposal = replace(snapshot, solutions={snapshot.inputs: Solution(solve(problem))}).proposal
    return proposal.plan if proposal else None


def keep_previewed(folder: StateFolder, plans: Iterable[PendingPlan]) -> None:
    """So that an approval can name the very plans that were shown. Raises OSError."""
    kept = read_previewed(folder)
    for plan in plans:
        kept = with_pending(kept, plan)
    folder.write(folder.previewed, to_text(kept))


def read_previewed(folder: StateFolder) -> tuple[PendingPlan, ...]:
    return parse_plans(folder.read(folder.previewed))


def _reading(signal: SiteSignal, record: ControllerRecord, pattern: int) -> Reading:
    if not record.tables:
        return Reading(error="has never been read")
    status = replace(_WELL, running=pattern, in_transaction=False if record.has_transactions else None)
    return Reading(status, Database(signal, record.tables), stale=False)
