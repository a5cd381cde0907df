"""The real daemon for days on end, under seeded faults of every kind, watched through the simulator's own eyes."""

import asyncio
from bisect import bisect_right
from collections import Counter
from dataclasses import dataclass, field
from datetime import datetime, time, timedelta
from functools import partial
from operator import itemgetter
from random import Random

from greenband_simulator import LinkFaults
from support.networks import grid
from support.solving import quick_solver
from support.town import AVAILABLE, FREE, MAKES, SPARES, may_be_written, period, touches_running_pattern, town
from support.wiring import PROTOCOLS

ZONE = "America/New_York"
START = "2031-11-01T03:00:00"  # the clocks go back during the first night
PERIODS = (("06:00", 1), ("09:30", 2), ("15:00", 3), ("19:00", 2), ("23:00", "free"))
CYCLES_S = {1: 100, 2: 90, 3: 120}
LOOK_S = 60
AHEAD_S = 600
GRACE_S = 300  # that a healthy controller may be off its group's plan while a fault is being dealt with
PROMPT_S = 15  # within which a period starts when nothing is wrong
AFTERMATH_S = 3 * 3600  # after a fault, for a controller to be trusted again and for a better plan to wait its turn
NOTICED_S = 10  # after someone else's write, in which one of ours may still be on its way
ANSWERED_S = 90  # for which a command waits
MOST_KEPT = 50

LINK_FAULTS = {
    "loss": LinkFaults(loss=0.3),
    "delay": LinkFaults(delay_s=0.3, jitter_s=0.6),
    "duplicates": LinkFaults(duplicate=0.4, jitter_s=0.05),
    "corrupt frames": LinkFaults(corrupt=0.2),
    "1,200 bit/s": LinkFaults(bits_per_s=1200),
    "9,600 bit/s": LinkFaults(bits_per_s=9600),
}
CABINET_FAULTS = {
    "outage": (lambda c: c.link.cut(), lambda c: c.link.restore()),
    "write not kept": (lambda c: c.forget_writes(4), lambda c: c.forget_writes(0)),
    "reboot": (lambda c: c.reboot(40), lambda c: None),
    "clock drift": (lambda c: c.drift_clock(9000), lambda c: (c.drift_clock(0), c.step_clock(-c.clock_error_s))),
    "clock step": (lambda c: c.step_clock(45), lambda c: c.step_clock(-45)),
    "preemption": (lambda c: c.preempt(), lambda c: c.end_preempt()),
    "flash": (lambda c: c.flash(), lambda c: c.end_flash()),
    "manual control": (lambda c: c.manual("free"), lambda c: c.end_manual()),
    "hold": (lambda c: hold(c, 2), lambda c: hold(c, 0)),
    "open transaction": (lambda c: c.open_transaction(), lambda c: c.discard_transaction()),
}
OTHER_PEOPLE = ("technician's edit", "running pattern edited", "rival commander")
OPERATORS = ("override", "release", "timed release of a signal", "rollback")
RESTARTS = ("daemon killed", "state damaged")
KINDS = (*LINK_FAULTS, *CABINET_FAULTS, *OTHER_PEOPLE, *OPERATORS, *RESTARTS)
DAMAGE = (("journal", "emptied"), ("journal", "garbled"), ("intent", "cut"), ("status", "cut"))
LASTING_ALARMS = ("journal emptied", "journal damaged", "approval lapsed")  # which outlast the fault that they tell of


def hold(controller, phases):
    controller.other_system_sets("phaseControlGroupHold", 1, value=phases)


@dataclass
class Findings:
    violations: list[str] = field(default_factory=list)
    violation_count: int = 0
    faults: Counter = field(default_factory=Counter)
    period_starts: int = 0
    latest_calm_start_s: float = 0
    latest_troubled_start_s: float = 0
    longest_mixed_s: float = 0
    calm_hours: float = 0
    commands: int = 0
    requests: Counter = field(default_factory=Counter)


def day_plan(pace):
    """The periods of one day. At a pace of 2 they come round twice, and each is half as long."""
    minutes = [(60 * int(at[:2]) + int(at[3:]), runs) for at, runs in PERIODS]
    hurried = [((minute + 1440 * lap) // pace, runs) for lap in range(pace) for minute, runs in minutes]
    return [(f"{minute // 60:02}:{minute % 60:02}", runs) for minute, runs in hurried]


class Soak:
    def __init__(self, place, seed, days, pace):
        self.place, self.random, self.found, self.pace = place, Random(seed), Findings(), pace
        self.end_s = place.true_s() + days * 86_400
        first = datetime.fromisoformat(START).date()
        self.starts = [
            (datetime.combine(first + timedelta(day), time.fromisoformat(at), place.zone).timestamp(), pattern)
            for day in range(-1, int(days) + 2)
            for at, pattern in day_plan(pace)
        ]
        self.trouble = dict.fromkeys(place.controllers, float("-inf"))  # when each one's last fault ends
        self.calm_from_s = place.true_s() + 600
        self.off_plan_s, self.patterns = {}, {}
        self.commanded = dict.fromkeys(place.controllers, 0)
        self.rival_since_s, self.kept_copies, self.edited = {}, set(), set()
        self.released, self.holds = set(), set()  # the signals, and the ids of the requests that must stand
        self.may_restart = False
        self.left_out = {}  # by period: the signals that could not take part when its plan was approved
        self.approving = None  # the id of the last approval asked for
        for name, controller in place.controllers.items():
            for number in (2, 3):
                controller.add_pattern(number, cycle_s=CYCLES_S[number])
            for at, pattern in (("00:00", "free"), *day_plan(pace)):
                controller.add_schedule_entry(at, pattern)
            controller.start_in_step()
            controller.on_set(lambda write, name=name: self.before_write(name, write))
            controller.on_set(lambda write, name=name: self.after_write(name, write), after=True)

    def violation(self, text):
        self.found.violation_count += 1
        if len(self.found.violations) >= MOST_KEPT:  # or the list itself would look like a leak
            return
        self.found.violations.append(f"{self.place.time_of_day} {text}")

    def before_write(self, name, write):
        controller = self.place[name]
        if write.at_s > self.rival_since_s.get(name, float("inf")) + NOTICED_S:
            self.violation(f"{name}: {write.named} was written while another system commands it")
        for item, index, value in write.named:
            is_command = item == "systemPatternControl"
            if not may_be_written(controller, item, index, value):
                self.violation(f"{name}: {item}{index} = {value} is outside the spares")
            if touches_running_pattern(controller, item, index):
                self.violation(f"{name}: {item}{index} is part of the running pattern")
            if name in self.released and not (is_command and value == 0):
                self.violation(f"{name}: {item}{index} = {value} was written after its release")
            if is_command and value == self.commanded[name]:
                continue
            if is_command:
                self.commanded[name], self.found.commands = value, self.found.commands + 1
            for_a_period = any(-AHEAD_S <= write.at_s - start_s <= PROMPT_S for start_s, _ in self.starts)
            if write.at_s > self.calm_from_s and not for_a_period:
                self.violation(f"{name}: {item}{index} = {value} was written while nothing had changed")

    def after_write(self, name, write):
        if self.place[name].commanded_pattern and self.place[name].read("localFreeStatus") in (7, 8, 9, 10):
            self.violation(f"{name}: an invalid pattern was commanded by {write.named}")

    def healthy(self):
        now_s, aside = self.place.true_s(), {c.id for c in self.place.status.controllers if c.state == "unfit"}
        return [
            name
            for name, until_s in self.trouble.items()
            if now_s > until_s + (AFTERMATH_S if name in aside else 0)  # one set aside runs its own plans
        ]

    def pattern(self, name, number):
        """Read from the tables again only when they have changed, or a city's month would be spent on this."""
        revision = self.place[name].read("globalSetIDParameter")
        if self.patterns.get((name, number), (None,))[0] != revision:
            self.patterns[name, number] = revision, self.place[name].pattern(number)
        return self.patterns[name, number][1]

    def called(self, name):
        """What it runs; or, on a make that changes only at local zero, what it is about to."""
        controller = self.place[name]
        waits = controller.store.quirks.change_at_local_zero and controller.running_pattern < FREE
        if not waits or controller.commanded_pattern >= FREE:
            return controller.running_pattern
        return controller.commanded_pattern or controller.read(
            "timebaseAscPattern", controller.read("timebaseAscActionStatus")
        )

    def follows_period(self, name):
        _, called = self.starts[bisect_right(self.starts, self.place.true_s(), key=itemgetter(0)) - 1]
        running = self.called(name)
        if running == FREE or called == "free":
            return running == FREE and called == "free"
        return running < FREE and self.pattern(name, running).splits_s == self.pattern(name, called).splits_s

    def follows_plan(self, name, planned):
        if not self.follows_period(name):
            return False
        if not planned:
            return self.called(name) not in SPARES
        held = self.pattern(name, self.called(name))
        order = tuple(tuple(phase for phase in ring if phase in held.splits_s) for ring in held.sequence[:2])
        return (held.offset_s, order) == (planned.offset_s, tuple(sum(ring, ()) for ring in planned.rings))

    def approve_what_waits(self):
        """As an operator who looks at the status every minute."""
        if self.place.task and any(group.awaiting for group in self.place.status.groups):
            self.calm_from_s = max(self.calm_from_s, self.place.true_s() + GRACE_S)
            if self.approving is None or self.place.answer(self.approving):
                self.approving = self.place.approve(author="dee")
                self.found.requests["approve"] += 1
                status = self.place.status
                self.left_out[status.period.id] = {
                    each.id for each in status.controllers if each.state not in AVAILABLE
                }

    def look(self):
        self.approve_what_waits()
        now_s, calm = self.place.true_s(), self.place.true_s() > self.calm_from_s
        planned = {signal.id: signal for plan in self.place.status.plans for signal in plan.signals}
        watched = self.healthy() if self.place.task else []
        strays = [name for name in watched if not self.follows_plan(name, planned.get(name))]
        left_out = self.left_out.get(self.place.status.period.id, ())  # of the approval, so they stay on their own
        strays = [name for name in strays if not (name in left_out and self.follows_plan(name, None))]
        self.off_plan_s = {name: self.off_plan_s.get(name, now_s) for name in strays}
        for name, since_s in self.off_plan_s.items():
            self.found.longest_mixed_s = max(self.found.longest_mixed_s, now_s - since_s)
            if now_s - since_s > GRACE_S or calm:
                self.violation(f"{name} is not on its group's plan: {self.place.reason}")
        uncommanded = any(
            c.running_pattern != FREE and not (c.commanded_pattern or c.id in left_out) for c in self.place
        )
        copy_is_kept = tuple(f'Signal "{name}" held timing in spare' for name in self.kept_copies)
        alarms = [each for each in self.place.status.alarm_details if each.kind not in LASTING_ALARMS]
        alarms = [each for each in alarms if not each.text.startswith(copy_is_kept)]
        if calm and (alarms or uncommanded):
            self.violation(f"nothing is wrong, but: {alarms[0].text if alarms else self.place.reason}")
        if lost := self.holds - {hold.request for hold in self.place.status.holds}:
            self.violation(f"requests that were acknowledged no longer stand: {lost}")
        for each in (each for each in self.place.status.controllers if each.lamps == "misplaced"):
            if now_s > self.trouble[each.id] + GRACE_S:
                self.violation(f"{each.id}: the lamps of a healthy controller are blamed: {each.detail}")
        self.place.writes.clear()

    async def time_period_start(self):
        """Called at a period's start."""
        calm, waited_s = self.place.true_s() > self.calm_from_s, 0
        while self.place.task and not all(map(self.follows_period, self.healthy())) and waited_s <= GRACE_S:
            await self.place.wait(1)
            waited_s += 1
        key = "latest_calm_start_s" if calm else "latest_troubled_start_s"
        setattr(self.found, key, max(getattr(self.found, key), waited_s))
        self.found.period_starts += 1
        if waited_s > (PROMPT_S if calm else GRACE_S):
            self.violation(f"a period started {waited_s} s late: {self.place.reason}")
        await self.place.wait(PROMPT_S)

    async def watch_until(self, end_s):
        while (now_s := self.place.true_s()) < end_s - 0.01:
            start_s = min(start_s for start_s, _ in self.starts if start_s > now_s)
            step_s = min(now_s + LOOK_S, end_s, start_s) - now_s
            await self.place.wait(step_s + 0.001)
            self.found.calm_hours += step_s / 3600 * (now_s > self.calm_from_s)
            if self.place.true_s() >= start_s:
                await self.time_period_start()
            self.look()

    def rival_commands(self, name, pattern):
        self.place[name].other_system_sets("systemPatternControl", value=pattern)
        self.commanded[name] = pattern

    async def rival_commander(self, name, end_s):
        """Another central system repeats its own command every 20 s, and then lets go."""
        self.rival_since_s[name] = self.place.true_s()
        while (now_s := self.place.true_s()) < end_s - 1:
            self.rival_commands(name, 2)
            await self.watch_until(min(now_s + 20, end_s))
        self.expect_alarm(name, self.rival_since_s.pop(name))
        self.rival_commands(name, 0)

    async def running_pattern_edited(self, name, end_s):
        """A technician moves the offset of our copy, and the operator gives `resume` some time after the alarm."""
        controller, edited_s = self.place[name], self.place.true_s()
        if (number := controller.running_pattern) not in SPARES:
            return
        held = controller.pattern(number)
        controller.edit_pattern(number, offset_s=(held.offset_s + 17) % held.cycle_s)
        theirs = controller.pattern(number)
        self.kept_copies.add(name)
        await self.watch_until(max(end_s, edited_s + GRACE_S))
        if controller.pattern(number) != theirs:
            self.violation(f"{name}: the technician's edit was undone")
        self.expect_alarm(name, edited_s)
        await self.ask("resume", signal=name)

    async def ask(self, kind, **scope):
        """Make a request, and wait for its answer. Returns its id if it was acknowledged."""
        request = getattr(self.place, kind)(**scope)
        self.found.requests[kind] += 1
        for _ in range(ANSWERED_S // 5):
            await self.watch_until(self.place.true_s() + 5)
            if answer := self.place.answer(request):
                return request if answer.outcome in ("done", "standing") else None
        self.violation(f"a request to {kind} had no answer")
        return None

    async def hold_street(self, kind, name, end_s, with_restart):
        """An operator releases or rolls back, the box may lose its power and a file, and another operator resumes."""
        until = datetime.fromtimestamp(round(end_s + ANSWERED_S), self.place.zone)
        scope = {"signal": name, "until": until} if kind.startswith("timed") else {}
        if request := await self.ask("rollback" if kind == "rollback" else "release", **scope):
            self.holds = {request}
            self.released = set() if kind == "rollback" else {name} if scope else set(self.place.controllers)
        else:
            self.violation(f"a {kind} was refused")
        if scope:  # the wait below may overrun, while it times a period's start
            asyncio.get_running_loop().call_later(until.timestamp() - self.place.true_s(), self.end_hold)
        if with_restart:
            await self.damage_state()
        await self.watch_until(end_s)
        self.end_hold()
        await (self.watch_until(until.timestamp()) if scope else self.ask("resume"))

    def end_hold(self):
        self.holds, self.released = set(), set()

    async def damage_state(self):
        await self.place.kill()
        self.place.disk.damage(*(damage := self.random.choice(DAMAGE)))
        if "journal" in damage:  # a copy of a pattern that has since been edited is then taken for someone's, and kept
            self.kept_copies |= self.edited
        self.place.start()
        await self.place.wait(NOTICED_S)

    def expect_alarm(self, name, since_s):
        overdue = self.place.true_s() - since_s > GRACE_S - 1
        if overdue and not any(f'"{name}"' in alarm for alarm in self.place.status.alarms):
            self.violation(f"{name}: no alarm says that someone else is at work")

    async def fault(self, kind):
        place, name = self.place, self.random.choice(list(self.place.controllers))
        controller, end_s = place[name], place.true_s() + self.random.choice([45, 200, 700, 1500])
        self.found.faults[kind] += 1
        self.calm_from_s = self.trouble[name] = float("inf")
        if kind in LINK_FAULTS:
            controller.link.faults = LINK_FAULTS[kind]
            await self.watch_until(end_s)
            controller.link.faults = LinkFaults()
        elif kind in CABINET_FAULTS:
            CABINET_FAULTS[kind][0](controller)
            await self.watch_until(end_s)
            CABINET_FAULTS[kind][1](controller)
        elif kind == "technician's edit":
            number, shift_s = self.random.choice([1, 2, 3]), self.random.choice([-2, 2])
            splits_s = controller.pattern(number).splits_s
            self.edited.add(name)
            controller.edit_pattern(
                number, splits_s={n: splits_s[n] + shift_s * (1 if n in (2, 6) else -1) for n in (2, 4, 6, 8)}
            )
        elif kind == "running pattern edited":
            await self.running_pattern_edited(name, end_s)
        elif kind == "rival commander":
            await self.rival_commander(name, end_s)
        elif kind == "daemon killed":
            await place.kill()
            await self.watch_until(end_s)
            place.start()
        elif kind == "state damaged":
            await self.damage_state()
        elif kind != "override":
            await self.hold_street(kind, name, end_s, with_restart=self.may_restart and self.random.random() < 0.5)
        else:
            place.override(f'signal = "{name}"\noffset_s = {self.random.randrange(90)}')
            await self.watch_until(end_s)
            place.override()
        self.trouble[name], self.calm_from_s = place.true_s(), place.true_s() + AFTERMATH_S

    async def run(self, all_kinds, each_day):
        """Every third day is left in peace. On the others, half of the faults are aimed at a period's start.

        At a faster pace, the faults and the days of peace come as much sooner as the periods do.
        """
        self.place.start()
        self.may_restart = set(RESTARTS) <= set(all_kinds)
        kinds, began_s, days_done, pace = [], self.place.true_s(), 0, self.pace
        while (now_s := self.place.true_s()) < self.end_s:
            if (now_s - began_s) // 86_400 > days_done:
                days_done += 1
                each_day(self.found)
            start_s = min(start_s for start_s, _ in self.starts if start_s > now_s)
            aimed_s = start_s - self.random.choice([AHEAD_S - 10.01, 40, 1, -0.001])
            at_s = aimed_s if aimed_s < now_s + 5400 / pace else now_s + self.random.uniform(300, 3600) / pace
            await self.watch_until(min(at_s, self.end_s))
            if (now_s - began_s) * pace // 86_400 % 3 != 2 and self.place.true_s() < self.end_s:
                kinds = kinds or self.random.sample(all_kinds, len(all_kinds))
                await self.fault(kinds.pop())
        each_day(self.found)
        return self.found


async def soak(
    folder,
    seed,
    days,
    *,
    rows=2,
    columns=3,
    protocols=PROTOCOLS,
    makes=(*MAKES, None),
    poll_s=30,
    pace=1,
    mode="control",
    kinds=KINDS,
    child=None,
    each_day=lambda _: None,
):
    periods = day_plan(pace)
    ends = [at for at, _ in periods[1:] + periods[:1]]
    schedule = "".join(period(f"from {at}", at, end, runs) for (at, runs), end in zip(periods, ends, strict=True))
    site = {"more": schedule, "settings": {"journal_mb": 1, "poll_s": poll_s}, "time_zone": ZONE, "start": START}
    async with town(
        folder, grid(rows, columns, seed), mode=mode, protocols=protocols, makes=makes, simulator={"seed": seed}, **site
    ) as place:
        place.solver = partial(quick_solver, child=child)
        return await Soak(place, seed, days, pace).run(kinds, each_day)
