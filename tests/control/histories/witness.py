"""What must be true of each write, each answer and each status.

The checks go by the simulated controllers and by the test's own account of what was asked. Of the daemon they know only
what an operator can read.
"""

import asyncio
import math
from functools import partial
from typing import NamedTuple

from control.histories.promises import Promises
from support.town import (
    AVAILABLE,
    FLASH,
    FREE,
    LEASE_S,
    SPARES,
    may_be_written,
    runs_plan,
    street_bands,
    touches_running_pattern,
)

GROUPS = {"West": "ABC", "East": "DE"}
SIGNALS = "".join(GROUPS.values())
CYCLES_S = {1: 90, 2: 120}
THEIR_CYCLE_S = 110  # of timing that someone has left in a spare
MOST_MOVES, WITHIN_S = 6, 1800  # as the manual says
NOTICED_S = 70  # two polls and their timeouts, by when the daemon must know of a change
_LETTING_GO = {("systemPatternControl", 0), ("dbCreateTransaction", 1)}  # of its command, and of its own transaction
_CHECKS_S = 5  # for a write that was on its way


class Facts(NamedTuple):
    """Of one controller."""

    lost: bool
    commanded: int
    running: int
    in_step: bool
    revision: int  # of its tables


class Witness:
    def __init__(self, place, mode, called_pattern):
        self.place, self.mode, self.called_pattern = place, mode, called_pattern
        self.promises, self.complaints = Promises(), []
        self.facts, self.changed_s, self.lost_s, self.said_in_step_s = {}, {}, {}, {}
        self.last_event_s, self.disk_full_s = place.true_s(), math.inf
        self.overrides = {}  # by kind: as saved
        self.obeying = {}  # by kind of override, once the status has shown it: the settings that were known by then
        self.settings_seen, self.settings_approved = set(), set()
        self.commands, self.moves_s = dict.fromkeys(SIGNALS, 0), {name: [] for name in SIGNALS}
        self.central_s = {}  # by signal: since when another system commands it
        self.edited = {}  # by signal: the running spare that a technician edited
        self.borrowed = set()  # the signals where someone's timing was in a spare
        self.damaged = set()  # the files that have been
        for name in SIGNALS:
            place[name].on_set(partial(self._judge, self.check_write, name))
        place.watchers.append(partial(self._judge, self.check_status))
        place.watchers.append(lambda _: asyncio.get_running_loop().call_soon(self._judge, self.read_answers))

    @property
    def now_s(self):
        return self.place.true_s()

    def _judge(self, check, *arguments):
        """A complaint is kept for the test, since the daemon might catch it."""
        try:
            check(*arguments)
        except AssertionError as complaint:
            self.complaints.append(f"{self.place.time_of_day} {complaint}")

    def look_at_street(self):
        for name in SIGNALS:
            each = self.place[name]
            revision = each.read("globalSetIDParameter")
            lost = each.link.down or not each.store.hears(b"public")
            facts = Facts(lost, each.commanded_pattern, each.running_pattern, each.in_step, revision)
            if facts != self.facts.get(name):
                self.facts[name], self.changed_s[name] = facts, self.now_s
            self.lost_s[name] = min(self.lost_s.get(name, math.inf), self.now_s) if facts.lost else math.inf

    def is_steady(self, signals):
        return all(self.now_s - self.changed_s[name] > NOTICED_S for name in signals)

    def is_at_rest(self, signals):
        unchanged_period = self.called_pattern(self.now_s - NOTICED_S) == self.called_pattern(self.now_s)
        return self.is_steady(signals) and unchanged_period and self.now_s - self.last_event_s > NOTICED_S

    def is_held_back(self, name):
        excluded = name == "C" and "exclude" in self.obeying
        return self.promises.release(name, self.now_s) or "hand_back" in self.obeying or excluded

    def setting(self, name, pattern):
        held = self.place[name].pattern(pattern)
        order = tuple(phase for ring in held.sequence[:2] for phase in ring if phase in held.splits_s)
        return name, held.cycle_s, held.offset_s, order

    def settings_commanded(self, group):
        commands = {name: self.place[name].commanded_pattern for name in group}
        return {name: self.setting(name, pattern) for name, pattern in commands.items() if pattern in SPARES}

    def journal_is_lost(self):
        """With it goes what Greenband knew of the controllers' past."""
        self.damaged.add("journal")
        self.moves_s, self.edited, self.borrowed = {name: [] for name in SIGNALS}, {}, set()

    # Each write, as it arrives.

    def check_write(self, name, write):
        self.look_at_street()
        controller, steady = self.place[name], self.is_steady(name)
        self.changed_s[name] = self.changed_s[name] if self._only_renews(name, write) else self.now_s
        assert self.mode != "observe", "it wrote in observe mode"
        assert not (steady and controller.running_pattern == FLASH), f"it wrote to {name}, which is in flash"
        assert self.now_s < self.central_s.get(name, math.inf) + _CHECKS_S, f"it fought another system for {name}"
        for item, index, value in write.named:
            assert may_be_written(controller, item, index, value), f"it wrote {item} of {name}, outside the spares"
            assert not touches_running_pattern(controller, item, index), f"it wrote to the running pattern of {name}"
            is_command = item == "systemPatternControl"
            if (item, value) not in _LETTING_GO:
                assert not self.is_held_back(name), f"it wrote to {name} after handing it back"
            if is_command and value != controller.commanded_pattern:
                self.check_move(name, value)

    def _only_renews(self, name, write):
        return all(each == ("systemPatternControl", (), self.place[name].commanded_pattern) for each in write.named)

    def check_move(self, name, pattern):
        if not self.place[name].store.writes_to_forget:
            self.moves_s[name].append(self.now_s)
        recent = sum(self.now_s - at_s < WITHIN_S for at_s in self.moves_s[name])
        assert recent <= MOST_MOVES, f"it moved {name} too often"
        if pattern == 0:
            return
        assert self.now_s < self.disk_full_s + _CHECKS_S, f"it commanded {name} without the journal"
        assert name not in self.edited, f"it undid the technician's edit of {name}"
        if pattern == FREE:
            return
        setting = self.setting(name, pattern)
        assert setting[1] in CYCLES_S.values(), f"it commanded a spare of {name} that is no copy of a pattern"
        if self.mode == "approve":
            copies = {self.setting(name, base) for base in CYCLES_S} if self.settings_approved else set()
            assert setting in self.settings_approved | copies, f"it commanded {name} to a plan that was not approved"
        if "freeze" in self.obeying:
            assert setting in self.obeying["freeze"], f"it gave {name} a new plan during a freeze"
        for rollback in self.promises.rollbacks(group_of(name)):
            if rollback.cycle_s == setting[1]:
                assert setting in rollback.earlier, f"it gave {name} a new plan after a rollback"

    # Each answer, as it is given.

    def read_answers(self):
        for request in self.promises.unanswered:
            if answer := self.place.answer(request.id):
                request.outcome, request.earlier = answer.outcome, set(self.settings_seen)
                if request.cycle_s != CYCLES_S.get(self.called_pattern(self.now_s)):
                    request.cycle_s, request.given_up = None, {}
                if request.outcome == "done":
                    self.check_done(request)

    def check_done(self, request):
        for name in request.signals:
            if request is self.promises.release(name, self.now_s) and name not in self.central_s:
                assert not self.place[name].commanded_pattern, f"a release was reported done with {name} commanded"

    # Each status, as it is published.

    def check_status(self, status):
        self.look_at_street()
        self.settings_seen |= {each for plan in status.plans for each in settings_of(plan)}
        self.follow_overrides(status)
        self.check_promises(status)
        for said in status.controllers:
            if self.is_steady(said.id):
                self.check_controller(said, status)
        for group in (each for each in status.groups if self.is_steady(GROUPS[each.id])):
            plan = next((each for each in status.plans if each.name == group.id), None)
            self.check_group(group, plan)
            if self.is_at_rest(GROUPS[group.id]) and not (status.busy or group.failure or self.mode == "observe"):
                self.check_at_rest(group, plan, status)

    def follow_overrides(self, status):
        shown = {each.reason for each in status.overrides if each.active or each.waiting}
        for kind, reason in self.overrides.items():
            if reason in shown and not status.busy:
                self.obeying.setdefault(kind, set(self.settings_seen))
            assert reason in shown or self.now_s - self.last_event_s < NOTICED_S, f"the override {reason} is not shown"

    def check_promises(self, status):
        promises, alarms = self.promises, {alarm.kind for alarm in status.alarm_details}
        both_damaged = self.damaged >= {"journal", "intent"}
        assert both_damaged or "intent lost" not in alarms, "it says that requests are lost, though it has a copy"
        if "intent lost" in alarms:
            promises.forget("rollback", "approve")
        held = {(hold.kind, name) for hold in status.holds for name in hold.signals}
        for name in SIGNALS:
            assert ("release", name) in held or not promises.release(name, self.now_s), f"{name}'s release was lost"
            assert ("rollback", name) in held or not promises.rollbacks(group_of(name)), f"{name}'s rollback was lost"
        for hold in (each for each in status.holds if not promises.unanswered):
            for name in hold.signals:
                asked = (
                    promises.rollbacks(group_of(name))
                    if hold.kind == "rollback"
                    else promises.release(name, self.now_s)
                )
                assert asked or "intent lost" in alarms, f"a resume was lost: {name} is still under a {hold.kind}"
        for each in (each for each in status.approvals if each.lapse):
            promises.forget("approve", plan=each.plan)
        for approval in filter(None, map(promises.approval, GROUPS.values())):
            assert approval.plan in {each.plan for each in status.approvals}, "an approval was lost"

    def check_controller(self, said, status):
        facts, name = self.facts[said.id], said.id
        claim = f'the status says that {name} is "{said.state}" on {said.running}, but it is {facts}'
        assert facts.lost or said.state != "lost", claim
        if facts.lost and said.heard_at:
            assert said.heard_at.timestamp() <= self.lost_s[name] + 1, f"the status says that {name} was just heard"
        if self.now_s - self.lost_s[name] > LEASE_S + NOTICED_S:
            assert said.running not in SPARES and not said.commanded, claim
        if said.state in AVAILABLE:
            assert not facts.lost and (said.commanded or 0, said.running) == (facts.commanded, facts.running), claim
            assert facts.running != FLASH, claim
            assert not (said.state == "in transition" and facts.in_step), claim
            assert said.state != "in step" or self.bears_out_in_step(name), claim
        alarms = {alarm.kind for alarm in status.alarm_details if alarm.signal == name}
        if name in self.edited and facts.running == self.edited[name] and self.is_at_rest(name) and not facts.lost:
            assert alarms, f"there is no alarm for the technician's edit of {name}"
        if name in self.borrowed and self.place[name].pattern(SPARES[1]).cycle_s != THEIR_CYCLE_S:
            self.borrowed.remove(name)
            shown = self.place.command("history", "--about", name).stdout
            assert f"cycle {THEIR_CYCLE_S}" in shown, f"someone's timing in a spare of {name} was lost"

    def bears_out_in_step(self, name):
        """A controller's counters show it in step from the start of the last cycle of its transition."""
        if self.facts[name].in_step or self.facts[name].running == FREE:
            return True
        first_said_s = self.said_in_step_s.setdefault((name, self.changed_s[name]), self.now_s)
        return self.now_s - first_said_s < 1.25 * self.place.running(name).cycle_s

    def check_group(self, group, plan):
        facts = [self.facts[name] for name in GROUPS[group.id]]
        if group.in_step or group.state == "in step":
            heard = (name for name in GROUPS[group.id] if not self.facts[name].lost)
            ours = [name for name in heard if self.facts[name].commanded == self.facts[name].running]
            in_step = ours and all(map(self.bears_out_in_step, ours))
            assert in_step, f"the status says that {group.id} is in step, but its controllers are {facts}"
        coordinated = all(each.running < FREE and not each.lost for each in facts)
        if plan and coordinated and len(plan.signals) == len(facts):
            true = street_bands(self.place, GROUPS[group.id], plan.cycle_s)
            shown = {key: band.band_s for key, band in plan.bands().items()}
            assert shown == true, f"the status shows bands that are not there: {shown}, and not {true}"

    def check_at_rest(self, group, plan, status):
        """Every controller that can take part runs the plan that the status shows, or else none is on a plan."""
        signals, planned = GROUPS[group.id], {each.id: each for each in plan.signals} if plan else {}
        for name in (each.id for each in status.controllers if each.id in signals and each.state in AVAILABLE):
            controller = self.place[name]
            if self.is_held_back(name):
                assert not controller.commanded_pattern, f"{name} was not handed back"
            elif controller.commanded_pattern in SPARES:
                assert name in planned and runs_plan(controller, planned[name]), f"{group.id} rests half changed"
            elif name in planned:  # then the plan must have been made around it
                assert self.place.running(name).offset_s == planned[name].offset_s, f"{group.id} rests half changed"
            if group.state == "in step" and controller.commanded_pattern:
                self.check_period(name)
            if name == "B" and controller.commanded_pattern in SPARES:
                self.check_pin(name, status)
        for rollback in self.promises.rollbacks(signals):
            assert rollback.given_up != (self.settings_commanded(signals) or None), "it runs the plan that was given up"

    def check_period(self, name):
        controller, called = self.place[name], self.called_pattern(self.now_s)
        if called == FREE:
            assert controller.running_pattern == FREE, f"a period is not obeyed at {name}"
            return
        assert self.place.running(name).splits_s == controller.pattern(called).splits_s, (
            f"a period is not obeyed at {name}"
        )

    def check_pin(self, name, status):
        for pin in (each for each in status.overrides if each.reason == self.overrides.get("pin")):
            assert pin.waiting or f"pin {self.place.running(name).offset_s}" == pin.reason, "a pin is not obeyed"


def group_of(name):
    return next(signals for signals in GROUPS.values() if name in signals)


def settings_of(plan):
    orders = {each.id: tuple(phase for ring in each.rings for pair in ring for phase in pair) for each in plan.signals}
    return {(each.id, plan.cycle_s, each.offset_s, orders[each.id]) for each in plan.signals}
