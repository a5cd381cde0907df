"""Everything that can happen to a street and its box, in any order. A story is a list of steps, drawn from a seed."""

import asyncio
import math
from contextlib import suppress
from datetime import UTC, datetime
from random import Random
from typing import NamedTuple

from control.histories.promises import Request
from control.histories.witness import CYCLES_S, GROUPS, NOTICED_S, SIGNALS, THEIR_CYCLE_S, Witness, settings_of
from support.networks import network, signal, street
from support.town import FREE, SPARES, add_midday_pattern, period, town

SCHEDULES = {  # the minute after 08:00 from which each pattern is called
    "one pattern": {0: 1},
    "periods": {0: 1, 9: 2, 16: FREE, 19: 1},
    "the controllers' own": {0: 1, 9: 2, 16: 1},
}
SCOPES = [None, None, "West", "East", "B"]
OVERRIDES = {  # by the reason that each gives
    "pin 3": 'signal = "B"\noffset_s = 3',
    "pin 33": 'signal = "B"\noffset_s = 33',
    "weight": 'arterial = "High St"\nweight = 2',
    "exclude": 'signal = "C"\nexclude = true',
    "freeze": "freeze = true",
    "hand_back": "hand_back = true",
}
EVENTS = {  # how likely each is, and what it may be given
    "release": (4, [(scope, for_s) for scope in SCOPES for for_s in (None, None, 200)]),
    "resume": (5, [(scope,) for scope in SCOPES]),
    "rollback": (4, [(None,), ("West",), ("East",)]),
    "approve": (5, [("West",), ("East",)]),
    "override": (5, [(reason,) for reason in (*OVERRIDES, "pin 3", "pin 33")]),
    "flap_overrides": (0.5, [()]),
    "restart": (4, [(how, down_s) for how in ("kill", "kill", "stop") for down_s in (0, 0, 20, 1000)]),
    "ask_with_no_daemon": (2, [("release", "West"), ("release", None), ("rollback", "West"), ("rollback", "East")]),
    "reload": (1, [("rename",), ("units",)]),
    "fill_or_clear_disk": (2, [()]),
    "corrupt_journal": (1, [()]),
    "damage": (3, [("journal", "emptied"), ("journal", "removed"), ("journal", "garbled"), ("journal", "cut"),
                   ("intent", "cut"), ("intent", "removed"), ("status", "cut"), ("journal and intent", "emptied")]),
    "fault": (4, [(name, kind, for_s) for name in "AC" for kind in ("cut", "flash", "reboot") for for_s in (20, 400)]),
    "cut_every_link": (1, [(20,), (200,), (1200,)]),
    "forget_writes": (1, [("A", 1), ("C", 3)]),
    "technician": (3, [(name, what) for name in "AB" for what in ("split", "yellow", "running spare")]),
    "central_system": (1, [(2,), (FREE,)]),
}  # fmt: skip
PAUSES = [0, 0, 0, "1 write", "3 writes", "7 writes", 0.5, 2, 15, 15, 80, 80, 200, 400]
_OPENED_S = 0.01  # by when a daemon that was just started has opened its journal


class Step(NamedTuple):
    event: str
    arguments: tuple
    pause: float | str  # in seconds, or until the daemon has made that many writes


class Story(NamedTuple):
    mode: str
    schedule: str
    spare_is_borrowed: bool
    steps: list


def story_of(seed, length):
    random = Random(seed)
    mode = random.choice(["control"] * 6 + ["approve"] * 5 + ["observe"])
    weights = {event: weight for event, (weight, _) in EVENTS.items() if event != "approve" or mode == "approve"}
    steps = [Step("start", (), random.choice(["3 writes", 15, 15, 200, 200]))]
    steps += [Step("approve", (group,), random.choice(PAUSES)) for group in GROUPS if mode == "approve"]
    for event in random.choices(list(weights), list(weights.values()), k=length):
        steps.append(Step(event, random.choice(EVENTS[event][1]), random.choice(PAUSES)))
    return Story(mode, random.choice(list(SCHEDULES)), random.random() < 0.3, steps)


async def play(folder, story):
    """Raises AssertionError at the first complaint. Returns every state that a group's status has had."""
    signals = [
        signal("A", 50, 90, (14, 12, 0, 0), offset_s=10),
        signal("B", 48, 90, offset_s=5, reference="first_green_end"),
        signal("C", 52, 90, offset_s=80),
        signal("D", 50, 90, offset_s=30),
        signal("E", 46, 90, offset_s=30),
    ]
    data = network(signals, [street("High St", "ABC", [380, 520]), street("Low St", "DE", [440])], cycle_s=90)
    more = "".join(f'[[group]]\nid = "{name}"\nsignals = {list(own)}\n' for name, own in GROUPS.items())
    if story.schedule == "periods":
        more += period("midday", "08:09", "08:16", 2) + period("free", "08:16", "08:19", "free")
    settings = {"min_interval_s": 120, "settle_s": 60, "ahead_s": 120}
    async with town(folder, data, mode=story.mode, more=more, settings=settings) as place:
        history, states = History(place, story), set()
        place.watchers.append(lambda status: states.update(group.state for group in status.groups))
        for step in story.steps:
            await history.take(step)
        await history.all_is_well_again()
        return states


class History:
    def __init__(self, place, story):
        self.place, self.mode, self.began_s = place, story.mode, place.true_s()
        self.schedule = SCHEDULES[story.schedule]
        self.witness = Witness(place, story.mode, self.called_pattern)
        self.promises, self.written = self.witness.promises, asyncio.Queue()
        add_midday_pattern(place)
        for controller in place:
            controller.on_set(self.written.put_nowait, after=True)
            if story.schedule == "the controllers' own":
                for minute, pattern in self.schedule.items():
                    controller.add_schedule_entry(f"08:{minute:02}", pattern)
        if story.spare_is_borrowed:
            place["A"].add_pattern(SPARES[1], cycle_s=THEIR_CYCLE_S)
            self.witness.borrowed.add("A")

    def called_pattern(self, at_s):
        return self.schedule[max(minute for minute in self.schedule if 60 * minute <= max(at_s - self.began_s, 0))]

    async def take(self, step):
        self.witness.last_event_s = math.inf
        await getattr(self, step.event)(*step.arguments)
        self.witness.last_event_s = self.place.true_s()
        await self.pause(step.pause)

    async def pause(self, pause):
        self.witness.look_at_street()
        if isinstance(pause, str):
            while not self.written.empty():
                self.written.get_nowait()
            with suppress(TimeoutError):
                async with asyncio.timeout(15):
                    for _ in range(int(pause.split()[0])):
                        await self.written.get()
        elif pause:
            await self.place.wait(pause)
        assert not self.witness.complaints, self.witness.complaints[0]

    # Operators.

    async def release(self, scope, for_s=None):
        until_s = round(self.place.true_s() + for_s) if for_s else math.inf
        until = datetime.fromtimestamp(until_s, UTC) if for_s else None
        asked = self.place.release(**options_for(scope), until=until, author="ana")
        self.promises.requests.append(Request(asked, "release", signals_of(scope), until_s))

    async def resume(self, scope):
        asked = self.place.resume(**options_for(scope), author="ben")
        self.promises.requests.append(Request(asked, "resume", signals_of(scope)))
        for name in signals_of(scope):
            self.witness.edited.pop(name, None)

    async def rollback(self, group):
        witness, now_s = self.witness, self.place.true_s()
        same_period = self.called_pattern(now_s - NOTICED_S) == self.called_pattern(now_s)
        undisturbed = witness.is_steady(signals_of(group)) and not self.promises.unanswered
        asked = self.place.rollback(group, author="cy")
        for signals in [GROUPS[group]] if group else GROUPS.values():
            request = Request(asked, "rollback", signals)
            if same_period and not any(witness.facts[name].lost or name in witness.edited for name in signals):
                request.cycle_s = CYCLES_S.get(self.called_pattern(now_s))
                running = witness.settings_commanded(signals)
                request.given_up = running if undisturbed and len(running) == len(signals) else {}
            self.promises.requests.append(request)

    async def approve(self, group):
        status = self.place.status
        for waiting in (each for each in (status.groups if status else ()) if each.id == group and each.awaiting):
            shown = [plan for plan in status.advice if plan.name == group]
            self.witness.settings_approved |= settings_of(shown[0]) if shown else {"free, or the base patterns"}
            asked = self.place.approve(waiting.awaiting, author="dee")
            self.promises.requests.append(Request(asked, "approve", GROUPS[group], plan=waiting.awaiting))

    async def override(self, reason):
        """Put it in the file, or take it out if it is there."""
        kind, saved = reason.split()[0], self.witness.overrides
        self.witness.obeying.pop(kind, None)
        if saved.pop(kind, None) != reason:
            saved[kind] = reason
        self.place.override(*(f'{OVERRIDES[each]}\nreason = "{each}"' for each in saved.values()))

    async def flap_overrides(self):
        for reason in ("pin 3", "pin 33") * 4:
            await self.override(reason)
            await self.pause(15)

    async def ask_with_no_daemon(self, kind, scope):
        await self.place.stop()
        await getattr(self, kind)(scope)
        await self.place.carry_out_requests()
        self.place.start()

    # The box.

    async def start(self):
        self.place.start()

    async def restart(self, how, down_s):
        await (self.place.kill() if how == "kill" else self.place.stop())
        await self.pause(down_s)
        self.place.start()

    async def reload(self, change):
        if change == "rename":
            self.place.edit_site('name = "test', 'name = "test again')
        else:
            old, new = ("metres", "feet") if '"metres"' in self.place.config_path.read_text() else ("feet", "metres")
            self.place.edit_site(f'units = "{old}"', f'units = "{new}"')
        self.place.reload()

    async def fill_or_clear_disk(self):
        await self.pause(_OPENED_S)
        disk = self.place.disk
        disk.clear() if disk.full else disk.fill()
        self.witness.disk_full_s = self.place.true_s() if disk.full else math.inf

    async def corrupt_journal(self):
        await self.pause(_OPENED_S)
        self.witness.journal_is_lost()
        self.place.disk.corrupt()

    async def damage(self, files, how):
        """While the box is off."""
        await self.place.kill()
        for name in files.split(" and "):
            self.place.disk.damage(name, how)
            self.witness.journal_is_lost() if name == "journal" else self.witness.damaged.add(name)
        if " and " in files:
            self.promises.forget("rollback", "approve")
        self.place.start()

    # The street, and other people.

    async def fault(self, name, kind, for_s):
        controller = self.place[name]
        {"cut": controller.link.cut, "flash": controller.flash, "reboot": controller.reboot}[kind](for_s)

    async def cut_every_link(self, for_s):
        for controller in self.place:
            controller.link.cut(for_s)
        await self.pause(for_s - 10)

    async def forget_writes(self, name, count):
        self.place[name].forget_writes(count)

    async def technician(self, name, what):
        controller = self.place[name]
        if what == "yellow":
            controller.edit("phaseYellowChange", 4, value=75 - controller.read("phaseYellowChange", 4))
        elif what == "split":
            splits_s = controller.pattern(1).splits_s
            controller.edit_pattern(1, splits_s={n: splits_s[n] + (-1 if n in (2, 6) else 1) for n in (2, 4, 6, 8)})
        else:
            await self.edit_running_spare(name)

    async def edit_running_spare(self, name):
        """Once it is in step on our plan. The edit must stay if Greenband can see it and record it."""
        controller, witness = self.place[name], self.witness
        for _ in range(4):
            await self.pause(0 if witness.is_steady(name) or not controller.commanded_pattern else NOTICED_S + 5)
        if (spare := controller.running_pattern) in SPARES and witness.is_steady(name):
            controller.edit_pattern(spare, offset_s=(controller.pattern(spare).offset_s + 11) % 85)
            if not (witness.facts[name].lost or self.place.disk.full or self.promises.unanswered):
                witness.edited[name] = spare
                await self.pause(NOTICED_S)

    async def central_system(self, pattern):
        """It commands one signal for a while, and lets go."""
        await self.pause(1)
        if self.place["B"].commanded_pattern == pattern:
            return
        self.witness.central_s["B"] = self.place.true_s()
        for _ in range(5):
            self.place["B"].other_system_sets("systemPatternControl", value=pattern)
            await self.pause(20)
        self.place["B"].other_system_sets("systemPatternControl", value=0)
        del self.witness.central_s["B"]

    async def all_is_well_again(self):
        """Whatever has happened, every request is answered. Greenband ends up in charge, and then changes nothing."""
        place, witness = self.place, self.witness
        for controller in place:
            controller.link.restore()
            controller.end_flash()
            controller.forget_writes(0)
        if place.disk.full:
            await self.take(Step("fill_or_clear_disk", (), 0))
        await self.take(Step("restart", ("kill", 0), NOTICED_S + 35))
        assert not self.promises.unanswered, f"a request was never answered: {self.promises.unanswered[0]}"
        if self.mode == "observe":
            return
        for reason in list(witness.overrides.values()):
            await self.take(Step("override", (reason,), 0))
        await self.take(Step("resume", (None,), max(15, self.began_s + 60 * max(self.schedule) - place.true_s())))
        for _ in range(40):  # the limit on moves may have to run out
            for group in GROUPS:
                await self.approve(group)
            await self.pause(NOTICED_S + 35)
            if witness.is_steady(SIGNALS) and all(map(self.is_settled, place.status.groups)):
                break
        else:
            raise AssertionError(f"it never took charge again: {[group.reason for group in place.status.groups]}")
        place.writes.clear()
        await self.pause(200)
        assert place.changes() == [], "it moved a controller while nothing changed"

    def is_settled(self, group):
        states = {self.place.state(name).state for name in GROUPS[group.id]}
        advised = any(plan.name == group.id for plan in self.place.status.advice)
        return group.state in ("in step", "on its own plans") and states <= {"in step", "own plan"} and not advised


def signals_of(scope):
    return GROUPS.get(scope, scope or SIGNALS)


def options_for(scope):
    return {"group": scope} if scope in GROUPS else {"signal": scope}
