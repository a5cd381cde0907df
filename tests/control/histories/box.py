"""A daemon with no I/O: it gives events to the real step, and carries out the orders on the plain street."""

import json
import math
from collections import deque

from control.histories.street import NAMES, TRAVEL_S, site
from greenband.control.policy.controllers.members import Reading
from greenband.control.policy.draft import Now
from greenband.control.policy.events import Asked, Done, Look, Recalled, Wishes
from greenband.control.policy.groups.proposal import Solution
from greenband.control.policy.memory import Memory
from greenband.control.policy.orders import Check, Command, Renew, Solve, Stage
from greenband.control.policy.step import step
from greenband.control.store.remembering import changed_values, parse
from greenband.timing.bands import Setting, Timing
from greenband.timing.merit import obeying_pins
from greenband.timing.plan import make_plan

_SOLUTIONS = {}


def solution(order, luck):
    """A one-way progression around any fixed signal. With other luck it is another plan of the same worth."""
    if (key := (order.basis, luck)) not in _SOLUTIONS:
        problem, settings = order.problem, dict(obeying_pins(order.problem).settings)
        fixed = [each for each in problem.signals if each.fixed_offset_s is not None]
        zero_s = fixed[0].fixed_offset_s - TRAVEL_S[fixed[0].id] if fixed else 7 * luck
        for each in (each for each in problem.signals if each.fixed_offset_s is None):
            rings = each.allowed_orders()[-1 if each.id == "A" else 0]
            settings[each.id] = Setting((zero_s + TRAVEL_S[each.id]) % problem.cycle_of(each), rings)
        _SOLUTIONS[key] = Solution(make_plan(problem, Timing(settings), "auto"))
    return _SOLUTIONS[key]


class Box:
    def __init__(self, world, mode, overrides=()):
        self.world, self.mode, self.overrides = world, mode, overrides
        self.released = self.disk_full = False
        self.saved = Memory(site(mode))  # as the journal last took it
        self.luck = 0
        self.start()

    def start(self):
        """From the journal alone, through the text that it holds."""
        values = changed_values(Memory(site(self.mode)), self.saved)
        held = parse(json.loads(json.dumps({key: value for key, value in values.items() if value is not None})))
        assert not held.unreadable
        self.memory, self.situations, self.luck = Memory(site(self.mode)), {}, (self.luck + 1) % 3
        self.orders, self.solutions = deque(), {}
        self.readings, self.commanded_s = dict.fromkeys(NAMES, Reading()), dict.fromkeys(NAMES, -math.inf)
        self.take(Recalled(held.as_memory(site(self.mode))))
        self.ask()

    def ask(self):
        world = self.world
        coming = world.coming and Wishes(world.coming, self.overrides)
        self.take(Asked(site(self.mode), Wishes(world.period, self.overrides), coming, self.released))

    def take(self, event):
        """True if something is left to do."""
        outcome = step(self.memory, event, Now(self.world.now_s, self.world.now_s))
        self.memory = outcome.memory
        self.saved = self.saved if self.disk_full else outcome.memory
        self.situations = outcome.situations if isinstance(event, Look) else self.situations
        unsolved = False
        for order in outcome.orders:
            if isinstance(order, Solve):
                unsolved |= order.basis not in self.solutions
                self.solutions[order.basis] = solution(order, self.luck)
                continue
            self.world.witness(self, order)
            if isinstance(order, Renew):
                self._command(order.commands)
            elif isinstance(order, Check | Stage | Command):
                self.orders.append(order)
        return unsolved or bool(self.orders)

    def look(self):
        now_s = self.world.now_s
        for name, cabinet in self.world.cabinets.items():
            old, age_s = self.readings[name], now_s - self.commanded_s[name]
            if cabinet.fault == "lost":
                self.readings[name] = Reading(old.status, old.database, "is unreachable", old.stale, True, age_s)
            else:
                self.readings[name] = Reading(cabinet.status(now_s), cabinet.database, None, False, True, age_s)
        return self.take(Look(dict(self.readings), dict(self.solutions), now_s, self.disk_full))

    def work(self, most=None):
        """Look and write until nothing is left to do, or for only so many orders. True in the first case."""
        for _ in range(40 if most is None else most):
            if not self.look():
                return True
            if self.orders:
                self.take(self.carry_out(self.orders.popleft()))
        assert most is not None, "the loop never comes to rest"
        return False

    def carry_out(self, order, only=NAMES):
        if isinstance(order, Command):
            return Done(order.group, self._command({k: c for k, c in order.commands.items() if k in only}))
        failures = {}
        for name, staging in order.stagings.items() if isinstance(order, Stage) else ():
            cabinet = self.world.cabinets[name]
            if cabinet.fault in ("lost", "refuses tables"):
                failures[name] = "is at fault"
            elif name in only:
                self.world.before_staging(self, cabinet, staging.spare)
                cabinet.edit(staging.spare, staging.pattern, staging.row)
        return Done(order.group, failures)

    def _command(self, commands):
        failures = {}
        for name, command in commands.items():
            cabinet = self.world.cabinets[name]
            if cabinet.fault == "lost" or (cabinet.fault == "refuses commands" and command != cabinet.command):
                failures[name] = "is at fault"
            else:
                cabinet.give(command, self, self.world.now_s)
                self.commanded_s[name] = self.world.now_s
        return failures
