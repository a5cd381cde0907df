"""All that the rules may know of one group at one moment."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from greenband.control.policy.controllers.members import Member
from greenband.control.policy.groups.deployment import Deployment, Record
from greenband.control.policy.groups.offers import Offer
from greenband.control.policy.groups.proposal import Proposal, Question, Solution
from greenband.control.policy.groups.survey import Survey, survey
from greenband.control.policy.states import ControllerState
from greenband.site.briefs import Brief, digest_of
from greenband.site.model import Site
from greenband.timing.bands import Timing, as_timed
from greenband.timing.plan import Plan
from greenband.timing.problem import Problem
from greenband_drivers.records import FREE


@dataclass(frozen=True)
class Situation:
    site: Site
    brief: Brief
    members: Sequence[Member]
    record: Record
    utc_s: float
    solutions: Mapping[str, Solution] = field(default_factory=dict)  # by basis
    offers: Sequence[Offer] = ()
    weighed: str | None = None  # the basis on which the present timing was last found good enough
    period_ending: bool = False
    cannot_journal: bool = False
    once: bool = False

    @cached_property
    def survey(self) -> Survey:
        return survey(self.brief, self.members, self.current, self.site)

    @property
    def problem(self) -> Problem | None:
        return self.survey.problem

    @property
    def basis(self) -> str:
        return self.survey.basis

    @property
    def current(self) -> Deployment | None:
        return self.record.current

    @property
    def handed_back(self) -> str | None:
        """Why."""
        return self.brief.handed_back or ("the journal cannot be written" if self.cannot_journal else None)

    @property
    def being_read(self) -> bool:
        return any(member.paused and member.state == ControllerState.READING for member in self.members)

    @property
    def wants_plan(self) -> bool:
        """Whether a search is worth its time."""
        held = self.site.writes and (self.handed_back or self.brief.frozen)
        half_known = self.being_read and any(member.reading.database is None for member in self.members)
        return not (held or half_known)

    @property
    def bases(self) -> dict[str, int]:
        """Each signal's base pattern, where one is known, whether or not its controller is in trouble."""
        coordinated = [m for m in self.members if m.base and m.base < FREE and m.id not in self.brief.excluded]
        return {member.id: member.base for member in (self.members if self.brief.free else coordinated) if member.base}

    @cached_property
    def offer(self) -> Offer | None:
        """The plan that was put to the operator for these very inputs. One from a failed search is sought again."""
        inputs = self._inputs() if self.offers else None
        standing = (o for o in self.offers if o.approved or not (o.plan and o.plan.fault))
        return next((offer for offer in standing if offer.inputs == inputs), None)

    def offer_of(self, plan: Plan | None) -> Offer:
        period = self.brief.period and self.brief.period.id
        slot = digest_of(period, sorted(set(self.bases.values())))
        return Offer(group=self.brief.group, slot=slot, inputs=self._inputs(), plan=plan, period=period)

    def proposal(self) -> Proposal | None:
        """None until the solver has answered. What the operator has asked for is done whatever the gain."""
        solution, problem, current = self.solutions.get(self.basis), self.problem, self.current
        if not (solution and problem):
            return None
        running, planned = as_timed(problem).settings, self.survey.planned
        databases = {member.id: member.reading.database for member in self.members}
        question = Question(
            problem,
            agency=Timing({key: planned[key].setting if key in planned else each for key, each in running.items()}),
            add_only=frozenset(key for key, each in databases.items() if not (each and each.tables.takes_short_way)),
            control=self.site.control,
            by_delay=self.site.solver.objective == "delay",
            whatever_the_gain=current.brief != self.brief.digest if current else self.brief.overridden,
        )
        return solution.proposal(question)

    def own_plans(self, **more: Any) -> Deployment:
        """With no more, a deployment that commands nothing."""
        period, partial = self.brief.period, not any(member.commanded for member in self.members)
        own = Deployment(at_s=self.utc_s, brief=self.brief.digest, period=period and period.id, partial=partial)
        return own.model_copy(update=more)

    def deployment_of(self, plan: Plan | None) -> Deployment:
        """A signal that the plan leaves out still gets a plain copy, if its own schedule calls another pattern."""
        settings = plan.timing().settings if plan else {}
        on_base = {member.id for member in self.members if member.own == member.base}
        targets = {
            key: target.model_copy(update=settings[key]._asdict()) if key in settings else target
            for key, target in self.survey.planned.items()
            if key in settings or key not in on_base
        }
        basis, free = self.basis if plan and not plan.fault else None, self.brief.free
        return self.own_plans(free=free, targets=targets, problem=self.problem, plan=plan, basis=basis, partial=False)

    def is_agencys(self, deployment: Deployment) -> bool:
        """Whether the controllers would run just this if left to themselves."""
        on_base = {member.id for member in self.members if member.own == member.base}
        planned = self.survey.planned
        return not deployment.free and all(k in on_base and t == planned[k] for k, t in deployment.targets.items())

    def _inputs(self) -> str:
        return digest_of(self.brief.group, self.brief.digest, self.brief.free, self.basis)
