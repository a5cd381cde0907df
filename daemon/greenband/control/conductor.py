"""One pass over the groups: survey each, decide, and set the decision going."""

import asyncio
import math
from collections.abc import Collection, Sequence

from greenband.control.clock import Clock
from greenband.control.field.polling import Field
from greenband.control.field.writing import Deployer, Failures, OvertakenError
from greenband.control.groups import GroupState
from greenband.control.journal import JournalError
from greenband.control.policy.decisions import Align, Confirm, Decision, Hold, Push, Solve, Stage
from greenband.control.policy.rules import Circumstances, decide, decide_ahead, in_force
from greenband.control.policy.situation import Situation, survey
from greenband.control.searches import Planner, Solver
from greenband.control.store.history import Log
from greenband.control.tasks import Tasks
from greenband.site.briefs import Brief
from greenband.site.load import Config
from greenband_drivers.records import STANDBY

_REST_S = 10  # after a failed write
_STAGE_AGAIN_S = 120
_LONGEST_WRITING_S = 1800  # beyond this it has hung


class Conductor:
    """Holds all that depends on one version of the site file."""

    def __init__(self, config: Config, clock: Clock, log: Log, solver: Solver, wake: asyncio.Event, once: bool) -> None:
        self.config, self.site = config, config.site
        self._clock, self._log, self._wake, self._once = clock, log, wake, once
        self.field = Field(config, clock, log, wake)
        self.planner = Planner(self.site, solver, clock, wake)
        self.writing = Tasks(clock, wake)
        self._deployer = Deployer(self.field, log, clock)
        self.groups: dict[str, GroupState] = {}
        self._briefs: dict[str, Brief] = {}
        self.winding_down = False  # finish what is being written, and start nothing

    @property
    def tasks(self) -> tuple[Tasks, ...]:
        return self.writing, self.planner.tasks, self.field.tasks

    @property
    def busy(self) -> bool:
        return bool(self.field.busy) or any(group.record.roll_back for group in self.groups.values())

    async def close(self) -> None:
        await self.writing.cancel()
        await self.planner.tasks.cancel()
        await self.field.close()

    def inherit(self, old: "Conductor") -> None:
        self.groups = {name: group.carried_over() for name, group in old.groups.items()}
        self.field.inherit(old.field)

    def journal_mended(self) -> None:
        """Write what it has missed. If it could not be read at the start, it may yet hold a rollback that stands."""
        memory = self.field.claims()
        for group in self.groups.values():
            if group.unrecalled and not group.record.has_rollback:
                group.record = GroupState.recalled(group.name, self._log, self._clock).record
            group.unrecalled = False
            memory |= group.memory()
        self._log.notes("event", [("", "The journal is being written again.", None)], memory)

    def roll_back(self, groups: Collection[str]) -> None:
        for name in self.groups.keys() & groups:
            self._want_rollback(self.groups[name], self.site.mode == "control")

    def resume(self) -> None:
        """End the hold that a rollback leaves, and trust every controller afresh."""
        for conduct in self.field.conduct.values():
            conduct.forgive()
        for group in self.groups.values():
            if group.record.has_rollback:
                group.record, group.changed_s, group.settled = group.record.resumed(), -math.inf, None
                self._log.notes("event", [], group.memory())

    def take_briefs(self, briefs: Sequence[Brief]) -> None:
        self._briefs = {brief.group: brief for brief in briefs}
        for name in self._briefs.keys() - self.groups.keys():
            self.groups[name] = GroupState.recalled(name, self._log, self._clock)
        for name in self.groups.keys() - self._briefs.keys():
            self._log.notes("event", [], {self.groups.pop(name).key: {}})

    def run_pass(self, coming: Sequence[Brief], only_group: str | None = None) -> None:
        """`coming` holds the briefs of the next period, once that is near."""
        for brief in self._briefs.values():
            if only_group in (None, brief.group):
                self._attend(self.groups[brief.group], brief, period_ending=bool(coming))
        for brief in coming:
            self._prepare(brief)
        self.planner.end_pass()

    def _attend(self, group: GroupState, brief: Brief, period_ending: bool) -> None:
        members = group.members = self.field.members(brief)
        if group.rest_until_s and group.rest_until_s <= self._clock.monotonic_s():
            group.rest_until_s = None
        if self.site.mode == "control" and not (brief.handed_back or self._log.journal.fault):
            self.field.renew(group.name, members)
        if not self._is_free(brief):
            return
        if group.record.current and not in_force(group.record.current, members):
            group.record, group.changed_s, group.settled = group.record.lapsed(), -math.inf, None
            self._log.notes(
                "event", [(group.name, "Its controllers are back on their own plans.", None)], group.memory()
            )
        group.situation = situation = survey(brief, members, group.record.current, self.site)
        if group.settled != situation.basis:
            group.settled = None
        if self._log.journal.newly_damaged:  # the next pass starts a new one, so the street need not be handed back
            group.rest_until_s = group.rest_until_s or self._clock.monotonic_s() + 1
        decision = decide(situation, self._circumstances(group, situation, period_ending))
        self._await_stragglers(group, situation, decision)
        if group.rest_until_s:
            return
        self._announce(group, situation, decision)
        if brief.handed_back or self.site.mode == "observe":
            self._want_rollback(group, False)
        if isinstance(decision, Hold):
            group.failure, group.settled = None, situation.basis if decision.settles else group.settled
            if situation.problem and self.planner.is_due(situation.basis) and not (brief.frozen or brief.handed_back):
                self.planner.solve(situation.basis, situation.problem)
        else:
            self._act(group, situation, decision)

    def _prepare(self, brief: Brief) -> None:
        group = self.groups.get(brief.group) or GroupState(brief.group)
        situation = survey(brief, self.field.members(brief, ahead=True), group.record.current, self.site)
        decision = decide_ahead(situation, self._circumstances(group, situation, period_ending=False))
        now_s = self._clock.monotonic_s()
        rested = all(self.field.conduct[key].stage_after_s <= now_s for key in brief.signals)
        if isinstance(decision, Solve) or (decision and rested and self._is_free(brief)):
            if isinstance(decision, Stage):
                self._log.note("decided", group.name, decision.reason, _detail(situation, decision))
                for key in brief.signals:
                    self.field.conduct[key].stage_after_s = now_s + _STAGE_AGAIN_S
            self._act(group, situation, decision)

    def _await_stragglers(self, group: GroupState, situation: Situation, decision: Decision) -> None:
        """Controllers switch by their own clocks, so a push waits for a poll at which all must have done so."""
        now_s, period = self._clock.monotonic_s(), situation.brief.period
        calls = period.id if period else [member.own for member in situation.members]
        if group.calls not in (None, calls) and not (period or self._once):
            group.switched_s = now_s + 2 * self.site.control.max_clock_error_s
            self.field.poll_again(group.switched_s)
        group.calls = calls
        if isinstance(decision, Push) and now_s < group.switched_s:
            group.rest_until_s = group.rest_until_s or group.switched_s

    def _want_rollback(self, group: GroupState, wanted: bool) -> None:
        """The request goes in the journal, since it may have to wait for a slow line and must outlast a restart."""
        if group.record.roll_back != wanted:
            group.record = group.record.model_copy(update={"roll_back": wanted})
            self._log.notes("event", [], group.memory())

    def _is_free(self, brief: Brief) -> bool:
        return not self.winding_down and self.field.busy.isdisjoint(brief.signals)

    def _circumstances(self, group: GroupState, situation: Situation, period_ending: bool) -> Circumstances:
        return Circumstances(
            site=self.site,
            utc_s=self._clock.utc_s(),
            record=group.record,
            solution=self.planner.solution(situation.basis),
            settled=group.settled,
            since_change_s=self._clock.monotonic_s() - group.changed_s,
            period_ending=period_ending,
            cannot_journal=bool(self._log.journal.fault),
            all_or_nothing=self._once,
        )

    def _announce(self, group: GroupState, situation: Situation, decision: Decision) -> None:
        if decision.reason != group.decision.reason or isinstance(decision, Push):
            self._log.note("decided", group.name, decision.reason, _detail(situation, decision))
        group.decision = decision

    def _act(self, group: GroupState, situation: Situation, decision: Decision) -> None:
        if isinstance(decision, Solve) and situation.problem:
            self.planner.solve(situation.basis, situation.problem)
        elif isinstance(decision, Confirm) and (current := group.record.current):
            group.record = group.record.model_copy(update={"current": current.model_copy(update={"confirmed": True})})
            self._log.notes("verified", [(group.name, decision.reason, None)], group.memory())
            for member in situation.members:
                if member.ready:
                    self.field.conduct[member.id].forgive()
            self._wake.set()
        elif isinstance(decision, Push | Stage | Align):
            self.field.busy.update(situation.brief.signals)
            self.writing.start(self._write(group, situation, decision), _LONGEST_WRITING_S)

    async def _write(self, group: GroupState, situation: Situation, decision: Push | Stage | Align) -> None:
        try:
            failures = await self._deploy(group, situation, decision)
        except OvertakenError:
            self._log.note("decided", group.name, "Something changed meanwhile, so nothing was commanded.")
            group.rest_until_s = self._clock.monotonic_s() + (0 if self._once else 1)
        except JournalError as error:
            group.failure = f"Nothing was commanded, because the journal cannot be written: {error}."
            group.rest_until_s = math.inf if self._once else None
        else:
            self._account(group, situation, decision, failures)
        finally:
            self.field.busy.difference_update(situation.brief.signals)
            self._wake.set()

    async def _deploy(self, group: GroupState, situation: Situation, decision: Push | Stage | Align) -> Failures:
        members, deployment = situation.members, decision.deployment
        if isinstance(decision, Stage):
            return await self._deployer.stage(members, deployment)
        if isinstance(decision, Align):
            for key in decision.blamed:
                self.field.conduct[key].bench("did not run the plan that it was given", self._clock.monotonic_s())
            if decision.blamed:
                members = self.field.members(situation.brief)
            if deployment is group.record.current and deployment.confirmed:
                for member in deployment.strays(members):
                    if member.ready and member.commanded:  # someone has written over its spare
                        self.field.conduct[member.id].drop(self._clock.monotonic_s())
            return await self._deployer.align(group, members, deployment, decision.undoes)

        def still_wanted() -> bool:
            brief, then = self._briefs.get(group.name), situation.brief
            same = brief and (brief.digest, brief.period, brief.frozen) == (then.digest, then.period, then.frozen)
            return bool(same) and not self.winding_down and not group.record.roll_back

        return await self._deployer.push(group, situation, deployment, still_wanted)

    def _account(
        self, group: GroupState, situation: Situation, decision: Push | Stage | Align, failures: Failures
    ) -> None:
        now_s = self._clock.monotonic_s()
        self._log.notes("failed", [(key, f"It {text}.", None) for key, text in failures.items()])
        if isinstance(decision, Stage):
            return  # it is tried again, and at the latest when the period starts
        for member in situation.members:
            if text := failures.get(member.id):
                self.field.conduct[member.id].strike(text, now_s, decision.deployment.wants(member) == STANDBY)
        if isinstance(decision, Align) and decision.blamed:
            failures = dict.fromkeys(decision.blamed, "did not run the plan that it was given") | failures
        elif not failures:
            for member in situation.members:
                self.field.conduct[member.id].strikes = 0
        group.failure = next((f'Signal "{key}" {text}.' for key, text in failures.items()), None)
        if failures:
            group.rest_until_s = math.inf if self._once else now_s + _REST_S


def _detail(situation: Situation, decision: Decision) -> dict[str, object] | None:
    """Enough to solve the decision's problem again."""
    if situation.problem is None:
        return None
    plan = decision.deployment.plan if isinstance(decision, Push | Stage | Align) else None
    plan = decision.advice if isinstance(decision, Hold) else plan
    return {
        "problem": situation.problem.model_dump(mode="json", exclude_defaults=True),
        "plan": plan and plan.model_dump(mode="json"),
    }
