"""One simulated controller, as a test or a demonstration holds it: things to look at, and things to do to it."""

import math
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from datetime import UTC, tzinfo
from datetime import time as time_of_day

from greenband_drivers.ntcip.snmp import Oid, oid_value
from greenband_simulator.cabinet import MOST_PHASES, Cabinet
from greenband_simulator.link import Link
from greenband_simulator.objects import catalogue as o
from greenband_simulator.objects.quirks import Quirks
from greenband_simulator.panel import Panel, Setting
from greenband_simulator.replay.resume import resume
from greenband_simulator.unit.clock import NEVER
from greenband_simulator.unit.detectors import FAULT_CODES, DetectorFault, Failure
from greenband_simulator.unit.events import PULSE_MS, Event, Recorder
from greenband_simulator.unit.monitor import ConflictMonitor
from greenband_simulator.unit.schedule import WEEKDAYS, Call, Entry, Weekday, pattern_number
from greenband_simulator.unit.store import ObjectStore, Write
from greenband_simulator.unit.transaction import State
from greenband_simulator.unit.transitions import CORRECTION_MODES, Transition
from greenband_simulator.unit.unit import ControlStatus, Lamps, SystemCommand, Unit

MOST_DRIFT_PPM = 100_000


class Controller(Panel):
    """Nothing runs in the background: the controller catches up with `now()` whenever it is looked at."""

    def __init__(
        self,
        cabinet: Cabinet,
        now: Callable[[], float] = time.time,
        zone: tzinfo = UTC,
        quirks: Quirks | None = None,
        seed: int = 0,
    ) -> None:
        super().__init__(Unit(cabinet, quirks or Quirks(), now, zone))
        if cabinet.recording:
            resume(self._unit, cabinet.recording)
        self.id, self.cabinet = cabinet.id, cabinet
        self.store = ObjectStore(self._unit)
        self.link = Link(self.present_s, f"{seed} link {cabinet.id!r}")
        self.advance_channels: dict[int, int] = {}  # by phase
        self._recorders: list[Recorder] = []
        self._manual_until_s = math.inf

    def _current(self) -> Unit:
        self._unit.advance()
        return self._unit

    def present_s(self) -> float:
        """Catch up, and return the true time. Inside a hook or a planned action, that is the time of the event."""
        unit = self._current()
        return unit.clock.true_s(unit.now_ms)

    @property
    def lamps(self) -> Lamps:
        return self._current().lamps

    @property
    def running_pattern(self) -> int:
        """As coordPatternStatus: 254 is free and 255 is flash."""
        return self._current().pattern

    @property
    def commanded_pattern(self) -> int:
        """As systemPatternControl: 0 once released or lapsed."""
        return self._current().command.pattern

    @property
    def in_step(self) -> bool:
        unit = self._current()
        return unit.coordinator.in_step(unit.now_ms)

    @property
    def offset_error_s(self) -> float | None:
        """How late the cycle runs by the controller's own clock. None when free, in flash or preempted."""
        unit = self._current()
        error_ms = unit.coordinator.offset_error_ms(unit.now_ms)
        return None if error_ms is None else error_ms / 1000

    @property
    def clock_error_s(self) -> float:
        """How far the controller's clock is ahead of true time."""
        true_s = self.present_s()
        return self._unit.clock.utc_ms(self._unit.now_ms) / 1000 - true_s

    @property
    def requests(self) -> int:
        return self.store.requests

    @property
    def monitor(self) -> ConflictMonitor:
        return self._current().monitor

    def read(self, name: str, *index: int) -> o.Stored:
        """An object by its NTCIP name, as in `read("splitTime", 1, 2)`. Clears no alarm, and is not a request."""
        return self.store.peek([o.BY_NAME[name].at(*index)])[0]

    def tables(self) -> dict[Oid, o.Stored]:
        """A copy of every stored value, for comparing before with after."""
        return dict(self._current().database.values)

    def on_set(self, hook: Callable[[Write], object], after: bool = False) -> None:
        """Call `hook` for every SET that arrives: before anything is done, or `after` that and before the reply."""
        (self.store.after_set if after else self.store.before_set).append(hook)

    def on_lamps(self, hook: Callable[[float, Lamps], object]) -> None:
        """Call `hook` with the true time and the lamps for each change from now on, as the controller catches up.

        The hook is for watching. To make something happen at a given time, use `at`.
        """
        self._current().lamp_hooks.append(hook)

    def on_events(self, hook: Callable[[Event], object]) -> None:
        """Call `hook` with each entry of the event log from now on, as the controller catches up. It only watches."""
        recorder = Recorder(self._current(), hook)
        self._recorders.append(recorder)
        self._unit.watchers.append(recorder)

    def at(self, true_s: float, action: Callable[[], object]) -> None:
        """Have `action` happen at exactly that time, however much later the controller is next looked at."""
        self._unit.plan(true_s, action)

    def give_traffic(self) -> None:
        """Go by the detectors from now on. Until then they all call constantly, so every phase runs its whole split."""
        unit = self._current()
        unit.calls.has_traffic = True
        unit.rings.wake()

    def detect(self, detector: int, occupied: bool) -> None:
        """A vehicle comes onto a detector, or the last one leaves it. To begin with, detector n calls phase n."""
        self._check_detector(detector)
        self.give_traffic()
        self._unit.detectors.sense(detector, occupied, self._unit.now_ms)

    def set_detector(self, detector: int, phase: int, calls: bool = False, counts: bool = True) -> None:
        """Assign a detector to a phase, or with 0 to none. One that counts collects volume and occupancy."""
        self._check_detector(detector)
        options = (o.CALLS_AND_EXTENDS if calls else 0) | (o.COLLECTS if counts else 0)
        self.enter([(o.DETECTOR_PHASE, (detector,), phase), (o.DETECTOR_OPTIONS, (detector,), options)])

    def pass_vehicles(self, detector: int, vehicles: int = 1, occupied_s: float | None = None) -> None:
        """Vehicles cross a detector, and are on it for `occupied_s` in all. They are counted, and place no call."""
        self._check_detector(detector)
        if vehicles < 0 or not 0 <= (occupied_s or 0) < math.inf:
            raise ValueError("neither the vehicles nor their time on the detector can be below 0")
        unit = self._current()
        occupied_ms = vehicles * PULSE_MS if occupied_s is None else round(occupied_s * 1000)
        seen = unit.detectors.count(detector, vehicles, occupied_ms, unit.now_ms)
        for recorder in self._recorders:
            for _ in range(seen):
                recorder.pulse(detector)

    def add_advance_detector(self, phase: int) -> None:
        """Give a phase a detector that counts its arrivals, and calls nothing. Phase 1's is number 33."""
        if phase not in self.cabinet.phases:
            raise ValueError(f"there is no phase {phase}")
        self.set_detector(MOST_PHASES + phase, phase)
        self.advance_channels[phase] = MOST_PHASES + phase

    def count_vehicle(self, phase: int) -> None:
        """A vehicle crosses the phase's advance detector."""
        if phase not in self.advance_channels:
            raise ValueError(f"phase {phase} has no advance detector")
        self.pass_vehicles(self.advance_channels[phase])

    def fail_detector(
        self, detector: int, fault: DetectorFault = "silent", duration_s: float = math.inf, reported: bool = True
    ) -> None:
        """Fail a detector, for this long from now. Unless the fault is `reported`, the controller does not notice."""
        self._check_detector(detector)
        if fault not in FAULT_CODES:
            raise ValueError(f"the fault should be one of {', '.join(FAULT_CODES)}, not {fault!r}")
        unit, failure = self._current(), Failure(fault, reported)
        unit.detectors.fail(detector, failure, unit.now_ms)
        unit.rings.wake()

        def repair() -> None:
            if unit.detectors.failures.get(detector) is failure:
                self.repair_detector(detector)

        if duration_s < math.inf:
            self.at(self.present_s() + duration_s, repair)

    def repair_detector(self, detector: int) -> None:
        self._check_detector(detector)
        unit = self._current()
        unit.detectors.fail(detector, None, unit.now_ms)
        unit.rings.wake()

    def _check_detector(self, detector: int) -> None:
        if detector not in self._database.detectors:
            raise ValueError(f"there is no detector {detector}; they run from 1 to {self._database.sizes.detectors}")

    def press_button(self, phase: int) -> None:
        """Call for the walk of a phase. One that has no crossing ignores it."""
        if phase not in self.cabinet.phases:
            raise ValueError(f"there is no phase {phase}")
        self.give_traffic()
        self._unit.calls.press(phase, self._unit.now_ms)

    def start_in_step(self) -> None:
        """Skip the transition to whatever is called now. For setting a scene: the lamps jump."""
        self.monitor.check()
        self._unit.start_in_step()

    def edit(self, name: str, *index: int, value: int | bytes) -> None:
        """Change any database object at the front panel, as in `edit("unitBackupTime", value=0)`."""
        self.enter([(o.BY_NAME[name], index, value)])

    def set_transition(self, mode: Transition) -> None:
        self.enter([(o.CORRECTION_MODE, (), CORRECTION_MODES[mode])])

    def add_schedule_entry(
        self, at: time_of_day | str, pattern: Call, weekdays: Iterable[Weekday] = WEEKDAYS, dates: Iterable[str] = ()
    ) -> None:
        """Add to the schedule, which to begin with calls pattern 1 at 00:00 each day. A date is like "12-25"."""
        entry: Mapping[str, object] = {"at": at, "pattern": pattern, "weekdays": tuple(weekdays), "dates": tuple(dates)}
        self.set_schedule([Entry.model_validate(entry)], keep=True)

    def manual(self, pattern: Call = "free", duration_s: float = math.inf) -> None:
        """Select a pattern at the front panel, which beats every command, for this long from now."""
        self.enter([(o.OPERATIONAL_MODE, (), pattern_number(pattern))])
        self._manual_until_s = until_s = self.present_s() + duration_s
        if duration_s < math.inf:
            self.at(until_s, lambda: self.end_manual() if self._manual_until_s == until_s else None)

    def end_manual(self) -> None:
        self.manual(0)

    def manual_control(self, duration_s: float = math.inf, remote: bool = False) -> None:
        """Hold the coordinated phases by hand, from the police panel or from afar, for this long from now."""
        inputs, until_ms = self._unit.inputs, self._after_ms(duration_s)
        inputs.by_hand_phases, inputs.by_hand_until_ms = self.dwell_phases(self.cabinet.coordinated_phases), until_ms
        inputs.by_hand_status = ControlStatus.REMOTE_MANUAL_CONTROL if remote else ControlStatus.LOCAL_MANUAL_CONTROL
        self._unit.review()

    def call_to_non_actuated(self, called: bool = True) -> None:
        """Switch the cabinet input that holds each phase marked non-actuated to its split, with its walk."""
        self._current().database.call_to_non_actuated(called)
        self._unit.review_hidden()

    def set_user_backup(self, time_s: int, restarted_by: Sequence[str] = ()) -> None:
        """Set the backup timer of v03, and the objects whose writes restart it, such as "systemPatternControl"."""
        rows = max(len(restarted_by), self._database.sizes.backup_objects)
        named = [name.split(".") for name in restarted_by]
        listed = [oid_value(o.BY_NAME[name].at(*map(int, index))) for name, *index in named] + [o.NULL] * rows
        settings: list[Setting] = [(o.BACKUP_OBJECT, (row + 1,), listed[row]) for row in range(rows)]
        self.enter([(o.USER_BACKUP_TIME, (), time_s), *settings])

    def follow_master(self, pattern: Call, duration_s: float = math.inf) -> None:
        """Have a master's interconnect call a pattern, which beats the schedule and not the system, for this long."""
        inputs, number = self._unit.inputs, pattern_number(pattern)
        inputs.master_until_ms, inputs.master_pattern = self._after_ms(duration_s), number
        self._unit.review()

    def end_master(self) -> None:
        self.follow_master(0, 0)

    def other_system_sets(self, name: str, *index: int, value: int) -> None:
        """Have another central system write a control object. It restarts the backup timer, and no hook sees it."""
        self.store.set_unseen(o.BY_NAME[name], index, value)

    def flash(self, duration_s: float = math.inf) -> None:
        """Throw the cabinet's flash switch, for this long from now."""
        self._unit.inputs.flash_until_ms = self._after_ms(duration_s)
        self._unit.review()

    def end_flash(self) -> None:
        self.flash(0)

    def preempt(self, duration_s: float = math.inf, phases: Iterable[int] | None = None) -> None:
        """Clear the junction and hold `phases` green, for this long from now. An empty list holds all red."""
        inputs, until_ms = self._unit.inputs, self._after_ms(duration_s)
        inputs.preempt_phases, inputs.preempt_until_ms = self.dwell_phases(phases), until_ms
        self._unit.review()

    def end_preempt(self) -> None:
        self.preempt(0)

    def reboot(self, duration_s: float = 20) -> None:
        """Go silent and flash for a while. The tables survive; the system's command and any transaction do not."""
        unit = self._current()
        unit.inputs.down_until_ms = self._after_ms(duration_s)
        unit.command, unit.power_restarted = SystemCommand(), True
        unit.transaction.discard()
        unit.detectors.restart(unit.inputs.down_until_ms)
        unit.review()

    def drift_clock(self, ppm: float) -> None:
        """From now on gain this many parts per million, or lose them if negative. 11.6 is a second a day."""
        if not abs(ppm) <= MOST_DRIFT_PPM:
            raise ValueError(f"drift is limited to {MOST_DRIFT_PPM} ppm either way")
        unit = self._current()
        unit.clock.drift(unit.now_ms, ppm)

    def step_clock(self, step_s: float) -> None:
        self._current().clock.step_ms += round(step_s * 1000)
        self._unit.review()

    def forget_writes(self, count: int = 1, only: str | None = None) -> None:
        """Acknowledge the next `count` SETs without keeping them, or just their values for the object named `only`."""
        self._current()
        self.store.writes_to_forget, self.store.forget_only = count, o.BY_NAME[only] if only else None

    def open_transaction(self, community: str | None = None) -> None:
        """Have someone else open a transaction and walk away. By default they use the community that writes."""
        unit = self._current()
        owner = unit.quirks.writer if community is None else community
        if unit.transaction.state(unit.now_ms) is State.NORMAL:
            unit.transaction.command(owner.encode(), State.TRANSACTION, unit.now_ms)

    def discard_transaction(self) -> None:
        self._current().transaction.discard()

    def _after_ms(self, duration_s: float) -> int:
        now_ms = self._current().now_ms
        return NEVER if duration_s == math.inf else now_ms + round(duration_s * 1000)
