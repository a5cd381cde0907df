"""What must be true of each write, and after each event.

The checks go by the street itself and by the test's own account of what was asked. They use the daemon's memory only
to learn what it claims.
"""

from control.histories.street import CYCLES_S, NAMES, SPARES, Cabinet, score
from greenband.control.policy.groups.decisions import UNDECIDED
from greenband.control.policy.orders import Command, Renew, Stage
from greenband.control.status.alarms import group_alarms
from greenband.control.status.bands import Bands
from greenband.control.status.building import advice_of, controller_status, group_status
from greenband_drivers.records import FREE, STANDBY

MOST_MOVES, WITHIN_S = 6, 1800  # as the manual says
AVAILABLE = ("own plan", "in transition", "in step")
STREETS = {"Main": "ABC", "Main (A to B)": "AB", "Main (B to C)": "BC"}


class Witness:
    def __init__(self):
        super().__init__()
        self.now_s, self.period, self.coming = 2e9, None, None
        self.cabinets = {name: Cabinet(name, offset_s) for name, offset_s in zip(NAMES, (30, 0, 30), strict=True)}
        self.box = self.rival = None
        self.wishes, self.bands = {}, Bands()
        self.moves_s = {}  # by box and signal
        self.ours = set()  # the signals and spares that hold what our box staged
        self.edited = {}  # by signal: the spare of ours that a technician edited, once the daemon can have seen that
        self.approved = []
        self.standing = None  # while a freeze or a rollback stands: the only settings that may be commanded

    # The account of what was asked.

    @property
    def boxes(self):
        return [self.box, self.rival] if self.rival else [self.box]

    @property
    def handed_back(self):
        return self.box.released or self.wishes.get("hand_back")

    def settings_changed(self):
        """That ends a rollback, but not a freeze."""
        self.standing = self.standing if self.wishes.get("freeze") else None

    def planned(self, memory, which="current"):
        deployments = (getattr(group.record, which) for group in memory.groups.values())
        return {k: setting(t) for each in deployments if each for k, t in each.targets.items()}

    def wait(self, seconds):
        self.now_s += seconds
        for cabinet in self.cabinets.values():
            cabinet.pass_time(self.now_s)

    def finish_writing(self):
        """For an event that would otherwise race with a write that is on the wire, which nothing can prevent."""
        while self.box.orders:
            self.box.take(self.box.carry_out(self.box.orders.popleft()))

    # What must be true of each write.

    def witness(self, box, order):
        """As it is ordered."""
        if not isinstance(order, Stage | Command | Renew):
            return
        assert box.mode != "observe", "it wrote in observe mode"
        if isinstance(order, Command) and box.memory.groups[order.group].state == "going back":
            return
        for name in order.stagings if isinstance(order, Stage) else order.commands:
            cabinet, handing_back = self.cabinets[name], isinstance(order, Command) and not order.commands[name]
            assert cabinet.fault not in ("lost", "flash"), f"it wrote to {name}, which is {cabinet.fault}"
            ours_too = cabinet.command in (box.memory.controllers[name].commands & {FREE})
            assert cabinet.commander != "central" or ours_too, f"it fought for {name}"
            if handing_back:
                continue
            assert not box.disk_full, "it wrote without the journal"
            if box is self.box:
                assert not self.handed_back, "it wrote while handed back"
                assert name not in self.edited or isinstance(order, Renew), f"it undid the technician's edit of {name}"
                assert name != "C" or not self.wishes.get("exclude"), "it wrote to an excluded signal"
            if isinstance(order, Stage):
                staging = order.stagings[name]
                assert staging.spare in SPARES and staging.spare not in (cabinet.running, cabinet.command)
                assert staging.row is None or staging.pattern.sequence in SPARES
                assert any(staging.pattern.splits == cabinet.patterns[base].splits for base in CYCLES_S)
            elif isinstance(order, Command):
                self.witness_command(box, cabinet, order.commands[name])

    def witness_command(self, box, cabinet, command):
        name, held = cabinet.name, cabinet.patterns.get(command)
        assert command == FREE or (command in SPARES and held.cycle_s), f"it commanded {command}"
        moves_s = self.moves_s.setdefault((box, name), [])
        moves_s.append(self.now_s)
        assert sum(self.now_s - at_s < WITHIN_S for at_s in moves_s) <= MOST_MOVES, f"it moved {name} too often"
        if box is self.box and held:
            given = held.offset_s, cabinet.rows[held.sequence][0][0] == 2
            if self.standing is not None:
                assert any(plan.get(name) == given for plan in self.standing), "it overrode a freeze or a rollback"
            if box.mode == "approve":
                copies = [(cabinet.patterns[base].offset_s, False) for base in CYCLES_S]
                allowed = [plan[name] for plan in self.approved if name in plan] + copies * bool(self.approved)
                assert given in allowed, "it commanded a plan that was not approved"

    def before_staging(self, box, cabinet, spare):
        if box is self.box and not self.rival:
            kept = [each.pattern for each in box.saved.controllers[cabinet.name].kept]
            old = cabinet.patterns[spare]
            assert old.cycle_s != 70 or old in kept or (cabinet.name, spare) in self.ours, "someone's timing was lost"
            self.ours.add((cabinet.name, spare))

    # What must be true after each event.

    def after(self, orders):
        if self.rival:
            self.rival.work()
        if self.box.work(orders):
            self.check_at_rest()

    def check_at_rest(self):
        memory, situations = self.box.memory, self.box.situations
        timings = self.bands.of({name: (each, advice_of(memory.groups[name])) for name, each in situations.items()})
        for name, situation in situations.items():
            group = memory.groups[name]
            assert group.decision is not UNDECIDED
            controllers = [controller_status(member, situation) for member in situation.members]
            status, shown = group_status(situation, group), {each.kind: each.plan for each in timings[name]}
            self.check_status(status, controllers, shown, list(group_alarms(situation, group, timings[name])))
            if group.pause_until_s <= self.now_s and self.box.mode != "observe":
                self.check_whole(status, controllers, shown.get("commanded"))

    def check_status(self, status, controllers, shown, alarms):
        cabinets = [self.cabinets[each.id] for each in controllers]
        for said, cabinet in zip(controllers, cabinets, strict=True):
            assert (said.state == "lost") == (cabinet.fault == "lost") or said.state == "on its own"
            if said.state in AVAILABLE:
                assert cabinet.fault != "flash", "the status says that a controller in flash is available"
                assert (said.commanded or STANDBY, said.running) == (cabinet.command, cabinet.running)
                assert said.state == "own plan" or (said.state == "in step") == cabinet.in_step(self.now_s)
                assert status.state != "in step" or said.state != "in transition"
            if cabinet.name in self.edited:
                assert any(f'"{cabinet.name}" was edited' in alarm.text for alarm in alarms), "no alarm for an edit"
        plan = shown.get("commanded") or shown.get("own")
        if plan and not any(cabinet.fault == "lost" for cabinet in cabinets):
            weight = 2 if self.wishes.get("speed") else 1
            streets = [[self.cabinets[key] for key in STREETS[street.id]] for street in plan.arterials]
            true_s = weight * sum(score(street, plan.cycle_s) for street in streets)
            assert plan.score == true_s, "the status shows bands that are not there"

    def check_whole(self, status, controllers, plan):
        """Every controller that can take part runs the plan that the status shows, or else none is on a plan."""
        planned, commanded = settings(plan), self.planned(self.box.memory)
        for said in (each for each in controllers if each.state in AVAILABLE):
            cabinet = self.cabinets[said.id]
            if self.handed_back or self.box.disk_full:
                assert not cabinet.command, "a controller was not handed back"
            elif said.id in planned and (cabinet.command or said.id in commanded):  # and not only planned around
                assert cabinet.setting == planned[said.id], "the group rests half changed"
            if status.state in ("in step", "on its own plans") and status.id != "(no group)":
                self.check_period(cabinet)

    def check_period(self, cabinet):
        if self.period and self.period.free:
            assert cabinet.running == FREE, "a period is not obeyed"
            return
        called = cabinet.patterns[self.period.pattern if self.period else cabinet.scheduled]
        assert cabinet.patterns[cabinet.running].splits == called.splits, "a period is not obeyed"
        if cabinet.name == "B" and (pin := self.wishes.get("pin")):
            assert cabinet.setting[0] == pin.offset_s, "a pin is not obeyed"


def setting(part):
    return part.offset_s, part.rings[0][0] == (2, 1)


def settings(plan):
    return {each.id: setting(each) for each in plan.signals} if plan else {}
