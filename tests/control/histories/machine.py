"""Everything that can happen to a street, in any order."""

from dataclasses import replace

from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, precondition, rule

from control.histories.box import Box
from control.histories.street import CYCLES_S, SPARES, pattern, site
from control.histories.witness import Witness, settings
from greenband.control.policy.events import Approve, Resume, RollBack
from greenband.site.overrides import Override
from greenband_drivers.records import FREE, STANDBY

PERIODS = {period.id: period for period in site("control").periods} | {None: None}
WISHES = {
    "pin": [Override(signal="B", offset_s=offset_s) for offset_s in (3, 33)],
    "speed": [Override(arterial="Main", weight=2)],
    "exclude": [Override(signal="C", exclude=True)],
    "freeze": [Override(freeze=True)] * 3,
    "hand_back": [Override(hand_back=True)],
}
MODES = ["control"] * 4 + ["approve", "approve", "observe"]
SOMEONES_TIMING = pattern(70, 9, 40)
FAULTS = ("lost", "flash", "refuses commands", "refuses tables")


def choice(*options):
    """One draw for each event, which keeps Hypothesis's own time down. The last part is how much work follows it."""
    return st.sampled_from([(*option, orders) for option in options for orders in (None, None, None, 1, 2, 4, 5)])


class History(Witness, RuleBasedStateMachine):
    has_flapped = has_recovered = False  # each takes as long as several other events

    @initialize(mode=st.sampled_from(MODES), flaw=st.sampled_from([None, "borrowed spare", None, "refuses commands"]))
    def begin(self, mode, flaw):
        if flaw == "borrowed spare":
            self.cabinets["A"].edit(SPARES[1], SOMEONES_TIMING)
        else:
            self.cabinets["C"].fault = flaw
        self.box = Box(self, mode)
        self.after(None)

    @rule(event=choice((5,), (35,), (35,), (120,), (320,), (320,)))
    def time_passes(self, event):
        self.wait(event[0])
        self.after(event[-1])

    @rule(event=choice(*[(name, fault) for name in "AC" for fault in (*FAULTS, None, None, "reboot")]))
    def fault(self, event):
        name, fault, orders = event
        if fault == "reboot":
            self.cabinets[name].give(STANDBY, None, self.now_s)
        else:
            self.cabinets[name].fault = fault
        self.after(orders)

    @rule(event=choice(*[(name, what) for name in "AB" for what in ("split", "yellow", "running", "running", "spare")]))
    def technician(self, event):
        name, what, orders = event
        self.finish_writing()
        cabinet = self.cabinets[name]
        number = {"running": cabinet.running, "spare": SPARES[1]}.get(what, 1)
        if what == "yellow":
            cabinet.edit(yellow_s=7 - cabinet.yellow_s)
        elif what == "split":
            old = cabinet.patterns[1]
            cabinet.edit(1, pattern(60, old.offset_s, 76 - old.splits[6].time_s))
        elif old := cabinet.patterns.get(number):
            cabinet.edit(number, replace(old, offset_s=(old.offset_s + 11) % 55) if old.cycle_s else SOMEONES_TIMING)
            if (name, number) in self.ours and cabinet.fault != "lost" and not (self.rival or self.box.disk_full):
                self.edited[name] = number
            self.ours.discard((name, number))
        self.settings_changed()
        self.after(orders or None)

    @rule(event=choice(*[(kind, entry) for kind, entries in WISHES.items() for entry in (*entries, None)]))
    def override(self, event):
        kind, entry, orders = event
        if entry == self.wishes.get(kind):
            return
        if kind == "freeze":
            self.finish_writing()
        self.wishes[kind] = entry
        self.box.overrides = tuple(filter(None, self.wishes.values()))
        self.box.ask()
        if kind == "freeze":
            self.standing = [self.planned(self.box.memory)] if entry else None
        self.settings_changed()
        self.after(orders)

    @precondition(lambda self: not self.has_flapped)
    @rule(times=st.sampled_from([3, 2]))
    def overrides_flap(self, times):
        self.has_flapped = True
        for entry in WISHES["pin"] * times:
            self.override(("pin", entry, None))

    @rule(event=choice(*[(now, coming) for now in PERIODS for coming in (None, "pm")], ("own schedule", None)))
    def schedule(self, event):
        now, coming, orders = event
        if now == "own schedule":
            for cabinet in self.cabinets.values():
                cabinet.scheduled = 3 - cabinet.scheduled
        else:
            self.period, self.coming = PERIODS[now], PERIODS[coming]
        for box in self.boxes:
            box.ask()
        self.settings_changed()
        self.after(orders)

    @rule(event=choice(("release",), ("rollback",), ("rollback",), ("resume",), ("resume",)))
    def request(self, event):
        what, orders = event
        box = self.box
        if what == "rollback":
            self.finish_writing()
            if box.mode != "observe" and not (self.handed_back or box.disk_full or self.wishes.get("freeze")):
                self.standing = [self.planned(box.memory, "previous")]
            elif self.standing is not None:
                self.standing.append(self.planned(box.memory, "previous"))
            box.take(RollBack(None))
        else:
            box.released = what == "release"
            box.ask()
            self.settings_changed()
        if what == "resume":
            box.take(Resume())
            self.edited = {}
        self.after(orders)

    @rule(event=choice(()))
    def approval(self, event):
        waiting = [getattr(group.decision, "offer", None) for group in self.box.memory.groups.values()]
        offers = tuple(filter(None, waiting))
        self.approved += [settings(offer.plan) for offer in offers]
        self.box.take(Approve(offers))
        self.after(event[-1])

    @rule(event=choice(*[(reached, down_s) for reached in ("", "A", "BC") for down_s in (1, 1, 1000)]))
    def restart(self, event):
        reached, down_s, orders = event
        if self.box.disk_full:  # what was asked meanwhile is lost with the process
            self.disk((None,))
        if self.box.orders:
            self.box.carry_out(self.box.orders[0], only=reached)
        self.wait(down_s)
        self.box.start()
        self.after(orders)

    @rule(event=choice(()))
    def disk(self, event):
        self.box.disk_full ^= True
        self.after(event[-1])

    @rule(event=choice(("daemon",), ("daemon",), (2,), (FREE,), (STANDBY,)))
    def second_commander(self, event):
        what, orders = event
        if what == "daemon":
            self.finish_writing()
            self.rival = None if self.rival else Box(self, "control", (Override(signal="B", offset_s=50),))
            self.edited, self.ours = {}, set()
        else:
            self.cabinets["B"].give(what, "central", self.now_s)
        self.after(orders)

    @precondition(lambda self: self.box.mode == "control" and not self.has_recovered)
    @rule()
    def all_is_well_again(self):
        """Whatever has happened, the daemon ends up in charge, and then changes nothing."""
        self.has_recovered = True
        self.rival, self.wishes, self.period, self.coming = None, {}, PERIODS["pm"], None
        self.box.overrides, self.box.disk_full = (), False
        for cabinet in self.cabinets.values():
            cabinet.fault = None
        for _ in range(2):  # an edit that it could not see before is a new contest
            self.request(("resume", None))
        for seconds in (600, 600, 610, 120, 600, 120):
            self.time_passes((seconds, None))
        assert [group.state for group in self.box.memory.groups.values()] in (["in step"], ["on its own plans"])
        assert all(c.patterns[c.running].cycle_s == CYCLES_S[2] for c in self.cabinets.values())
        moves = sum(map(len, self.moves_s.values()))
        self.time_passes((610, None))
        assert sum(map(len, self.moves_s.values())) == moves, "it moved a controller while nothing changed"
