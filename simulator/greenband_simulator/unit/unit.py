"""The controller unit: it keeps time, decides who is in command, and runs the rings up to the present when asked."""

import heapq
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import tzinfo
from enum import IntEnum
from itertools import count

from greenband_simulator.cabinet import Cabinet
from greenband_simulator.objects import catalogue as o
from greenband_simulator.objects.day_plans import schedule_tables
from greenband_simulator.objects.quirks import Quirks
from greenband_simulator.unit.calls import Calls
from greenband_simulator.unit.clock import DAY_MS, NEVER, Clock
from greenband_simulator.unit.coordinator import Coordinator
from greenband_simulator.unit.detectors import Detectors
from greenband_simulator.unit.monitor import ConflictMonitor, phases_in
from greenband_simulator.unit.patterns import program_for
from greenband_simulator.unit.programming import new_database
from greenband_simulator.unit.rings import Rings
from greenband_simulator.unit.schedule import Calendar, Schedule
from greenband_simulator.unit.transaction import Transaction
from greenband_simulator.unit.watching import Watcher

LOCAL_TIME_BASE = 255  # systemSyncControl
_SYNC_AT_EVENT = 65535  # timebaseAscPatternSync
_HALF_TICK_S = 0.0005  # the present is known to the nearest tick, and an action planned for it must not wait


class ControlStatus(IntEnum):
    """unitControlStatus."""

    OTHER = 1
    SYSTEM_CONTROL = 2
    SYSTEM_STANDBY = 3
    BACKUP_MODE = 4
    MANUAL = 5
    TIMEBASE = 6
    INTERCONNECT = 7
    REMOTE_MANUAL_CONTROL = 9
    LOCAL_MANUAL_CONTROL = 10


@dataclass(frozen=True)
class Lamps:
    """Every phase or overlap that is not listed is red."""

    green: frozenset[int]
    yellow: frozenset[int]
    green_overlaps: frozenset[int] = frozenset()
    yellow_overlaps: frozenset[int] = frozenset()


@dataclass
class SystemCommand:
    """The control objects, which a power cut and the backup timer both clear."""

    pattern: int = 0
    sync: int = LOCAL_TIME_BASE
    sync_zero_ms: int = 0
    phases: dict[tuple[o.Object, int], int] = field(default_factory=dict)  # omits, holds and force-offs, by group
    refreshed_ms: int | None = None
    user_refreshed_ms: int | None = None  # by a write to an object that the user-defined timer lists
    lapsed: bool = False


@dataclass
class Inputs:
    """What the cabinet is doing to the controller, each until a time in ticks."""

    down_until_ms: int = 0
    flash_until_ms: int = 0
    preempt_until_ms: int = 0
    preempt_phases: tuple[int, ...] = ()
    master_until_ms: int = 0
    master_pattern: int = 0
    by_hand_until_ms: int = 0
    by_hand_phases: tuple[int, ...] = ()
    by_hand_status: ControlStatus = ControlStatus.OTHER


class Unit:
    """Call `advance` before looking at anything here, and `review` after changing anything."""

    def __init__(self, cabinet: Cabinet, quirks: Quirks, now: Callable[[], float], zone: tzinfo) -> None:
        self.cabinet, self.quirks, self._now = cabinet, quirks, now
        self._true_s = now()
        self.database = new_database(cabinet, quirks)
        self.clock = Clock(self._true_s, zone, self.database)
        self.transaction = Transaction(self.database, cabinet, quirks)
        self.command, self.inputs = SystemCommand(), Inputs()
        self.set_schedule(Schedule())
        self.calls = Calls(self.database)
        self.lamp_hooks: list[Callable[[float, Lamps], object]] = []
        self.watchers: list[Watcher] = []
        self.detectors = Detectors(self.database, self.calls, self.watchers)
        self.power_restarted = False
        self.action, self._action_start_ms = 1, 0
        self.unscheduled_pattern = 0  # called while no action is in force, which only a replayed schedule allows
        self._agenda: list[tuple[float, int, Callable[[], object]]] = []
        self._tickets = count()
        self._advancing = False
        self._change_at_ms: int | None = None
        self._called: tuple[int, int] | None = None
        self._called_zero_ms: int | None = None  # the system's reference, where it replaces the time base's
        self.start_in_step()

    def set_schedule(self, schedule: Schedule) -> None:
        self.database.write_day_plans(schedule_tables(schedule.actions, schedule.dated))
        self.schedule = Calendar(self.database, schedule.actions, schedule.dated) if schedule.dated else schedule

    def review_hidden(self) -> None:
        """As `review`, after a change that the database's revision does not count."""
        self._called = None
        self.database.use_plan(self.database.plan)
        self.review()

    def start_in_step(self) -> None:
        """Begin afresh, as if whatever is called now had always been running."""
        self.zero_read_ms = now_ms = self.clock.ticks_ms(self._true_s)
        self.monitor = ConflictMonitor(self.cabinet, self.database.clearance_ms)
        self._consult_schedule(now_ms)
        self._read_call(now_ms)
        self._take_up_call()
        self.coordinator = Coordinator(self.database, self.calls, self._called_program, self._since_sync_ms)
        began_ms = self.coordinator.start_in_step(now_ms)
        self.rings = Rings(self.database, self.calls, self.coordinator, began_ms, self._show)
        self.rings.run_to(now_ms)
        self.rings.watchers = self.watchers
        self.review()

    @property
    def now_ms(self) -> int:
        return self.rings.now_ms

    def advance(self) -> None:
        """Catch up with true time. Does nothing inside a hook or a planned action, which see their own moment."""
        if self._advancing:
            return
        self._advancing = True
        try:
            true_s = self._now()
            if true_s < self._true_s:
                self.clock.follow_back(self._true_s - true_s)
                self.review()
            self._true_s = true_s
            while self._agenda and self._agenda[0][0] <= true_s + _HALF_TICK_S:
                due_s, _, action = heapq.heappop(self._agenda)
                self._run_to(self.clock.ticks_ms(min(due_s, true_s)))
                action()
            self._run_to(self.clock.ticks_ms(true_s))
        finally:
            self._advancing = False

    def plan(self, true_s: float, action: Callable[[], object]) -> None:
        heapq.heappush(self._agenda, (true_s, next(self._tickets), action))

    def review(self) -> None:
        """Work out what should be running now, and when that could next change by itself."""
        now_ms, inputs = self.now_ms, self.inputs
        schedule_ms = self._consult_schedule(now_ms)
        if self._lease_end_ms() <= now_ms:
            sync = LOCAL_TIME_BASE if o.SYSTEM_SYNC.name in self.quirks.missing else 0
            self.command = SystemCommand(sync=sync, sync_zero_ms=now_ms, lapsed=True)
        self._read_call(now_ms)
        self._change_pattern(now_ms)
        self._set_sample_period(now_ms)
        held = None
        if self.flashing:
            held = (0,) * self.database.max_rings
        elif self.preempted:
            held = inputs.preempt_phases
        elif now_ms < inputs.by_hand_until_ms:
            held = inputs.by_hand_phases
        if held != self.coordinator.held:
            self.coordinator.hold(held, now_ms)
            self.rings.hurry()
        self.rings.wake()
        timers_ms = (
            inputs.down_until_ms,
            inputs.flash_until_ms,
            inputs.preempt_until_ms,
            inputs.master_until_ms,
            inputs.by_hand_until_ms,
            self._change_at_ms or 0,
        )
        self._review_at_ms: int = min(schedule_ms, self._lease_end_ms(), *(ms for ms in timers_ms if ms > now_ms))
        for watcher in self.watchers:
            watcher.reviewed()

    @property
    def down(self) -> bool:
        return self.now_ms < self.inputs.down_until_ms

    @property
    def cabinet_flash(self) -> bool:
        return self.now_ms < self.inputs.flash_until_ms

    @property
    def flashing(self) -> bool:
        return self.down or self.cabinet_flash or self.coordinator.program.pattern == o.FLASH

    @property
    def preempted(self) -> bool:
        return self.now_ms < self.inputs.preempt_until_ms

    @property
    def pattern(self) -> int:
        return o.FLASH if self.flashing else self.coordinator.program.pattern

    @property
    def control_status(self) -> ControlStatus:
        if self.now_ms < self.inputs.by_hand_until_ms:
            return self.inputs.by_hand_status if self.quirks.v03 else ControlStatus.OTHER
        if self.database.number(o.OPERATIONAL_MODE):
            return ControlStatus.MANUAL
        if self._system_call():
            return ControlStatus.SYSTEM_CONTROL
        if self._master_call(self.now_ms):
            return ControlStatus.INTERCONNECT
        if self.command.refreshed_ms is not None:
            return ControlStatus.TIMEBASE if self.quirks.ignores_commands else ControlStatus.SYSTEM_STANDBY
        return ControlStatus.BACKUP_MODE if self.command.lapsed else ControlStatus.TIMEBASE

    @property
    def lamps(self) -> Lamps:
        rings, overlaps = self.rings, self.rings.overlaps
        green, yellow = frozenset(phases_in(rings.greens)), frozenset(phases_in(rings.yellows))
        return Lamps(green, yellow, overlaps.green, overlaps.yellow)

    def _run_to(self, end_ms: int) -> None:
        while self._review_at_ms <= end_ms:
            self.rings.run_to(self._review_at_ms)
            self.review()
        self.rings.run_to(end_ms)

    def _consult_schedule(self, now_ms: int) -> int:
        """Returns when to look again."""
        self.action, self._action_start_ms, left_ms = self.schedule.at(self.clock.local_ms(now_ms))
        return now_ms + min(left_ms, self.clock.steady_for_ms(now_ms))

    def _set_sample_period(self, now_ms: int) -> None:
        number, program = self.database.number, self.coordinator.program
        period_s = number(o.SAMPLE_PERIOD) or (number(o.SAMPLE_PERIOD_V3) if self.quirks.v03 else 0)
        if period_s != o.BY_CYCLE:
            self.detectors.sample_every(period_s * 1000, 0, now_ms)
        elif program.coordinated:
            cycle_ms = program.timing.cycle_ms
            to_zero_ms = (program.offset_ms - self._since_sync_ms(now_ms)) % cycle_ms
            self.detectors.sample_every(cycle_ms, program.offset_ms, now_ms, to_zero_ms)
        else:
            self.detectors.sample_every(0, 0, now_ms)

    def _lease_end_ms(self) -> int:
        backup_s, refreshed_ms = self.database.number(o.BACKUP_TIME), self.command.refreshed_ms
        if self.database.user_backup_s:
            backup_s, refreshed_ms = self.database.user_backup_s, self.command.user_refreshed_ms
        return NEVER if backup_s == 0 or refreshed_ms is None else refreshed_ms + backup_s * 1000

    def _system_call(self) -> int:
        return 0 if self.quirks.ignores_commands else self.command.pattern

    def _master_call(self, now_ms: int) -> int:
        return self.inputs.master_pattern if now_ms < self.inputs.master_until_ms else 0

    def _read_call(self, now_ms: int) -> None:
        number, command = self.database.number, self.command
        manual, system = number(o.OPERATIONAL_MODE), self._system_call()
        call = manual or system or self._master_call(now_ms)
        call = call or (number(o.ACTION_PATTERN, self.action) if self.action else self.unscheduled_pattern)
        synced = system and not manual and command.sync != LOCAL_TIME_BASE
        self._called_zero_ms = command.sync_zero_ms if synced else None
        if self._called != (call, self.database.revision):
            self._called = (call, self.database.revision)
            self._called_program = program_for(call, self.database, self.cabinet)

    def _take_up_call(self) -> None:
        """A pattern brings its reference and its timing plan with it."""
        self._system_zero_ms = self._called_zero_ms
        if self.database.plan != self._called_program.timing_plan:
            self.database.use_plan(self._called_program.timing_plan)

    def _change_pattern(self, now_ms: int) -> None:
        running, called = self.coordinator.program, self._called_program
        between_patterns = running.coordinated and called.coordinated and running.pattern != called.pattern
        if self.quirks.change_at_local_zero and between_patterns:
            self._change_at_ms = self._change_at_ms or now_ms + self.coordinator.to_local_zero_ms(now_ms)
            if now_ms < self._change_at_ms:
                return
        self._change_at_ms = None
        self._take_up_call()
        if self.coordinator.adopt(called, now_ms):
            self.rings.reconsider()

    def _since_sync_ms(self, now_ms: int) -> int:
        if self._system_zero_ms is not None:
            return now_ms - self._system_zero_ms
        sync_min = self.database.number(o.PATTERN_SYNC)
        if sync_min == _SYNC_AT_EVENT:
            return (self.clock.local_ms(now_ms) - self._action_start_ms) % DAY_MS
        return self.clock.local_ms(now_ms) % DAY_MS - sync_min * 60_000

    def _show(self) -> None:
        rings = self.rings
        self.monitor.see(rings.now_ms, rings.greens, rings.yellows)
        for hook in self.lamp_hooks:
            hook(self.clock.true_s(rings.now_ms), self.lamps)
