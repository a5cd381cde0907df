"""The high-resolution event log: what the unit does, in the codes of the Indiana enumerations."""

from collections.abc import Callable
from enum import IntEnum
from functools import partial
from typing import NamedTuple

from greenband_simulator.objects import catalogue as o
from greenband_simulator.unit.legs import Turn
from greenband_simulator.unit.transitions import DWELL
from greenband_simulator.unit.unit import Unit

_LOGGED_SPLITS = 16
_PREEMPT = 1
PULSE_MS, _BETWEEN_PULSES_MS = 200, 100


class Code(IntEnum):
    PHASE_ON = 0
    GREEN_STARTS = 1
    GAP_OUT = 4
    MAX_OUT = 5
    FORCE_OFF = 6
    GREEN_ENDS = 7
    YELLOW_STARTS = 8
    YELLOW_ENDS = 9
    RED_CLEARANCE_STARTS = 10
    RED_CLEARANCE_ENDS = 11
    DETECTOR_OFF = 81
    DETECTOR_ON = 82
    DETECTOR_RESTORED = 83
    OTHER_FAULT = 84
    WATCHDOG_FAULT = 85
    OPEN_LOOP = 86
    SHORTED_LOOP = 87
    EXCESSIVE_CHANGE = 88
    PREEMPT_CALL_ON = 102
    PREEMPT_CALL_OFF = 104
    PREEMPT_ENTRY = 105
    PREEMPT_EXIT = 111
    PATTERN = 131
    CYCLE = 132
    OFFSET = 133
    FIRST_SPLIT = 134
    CYCLE_STATE = 150
    CLOCK_ADJUSTED = 181


_FAULTS = {
    None: Code.DETECTOR_RESTORED,
    "watchdog": Code.WATCHDOG_FAULT,
    "open": Code.OPEN_LOOP,
    "shorted": Code.SHORTED_LOOP,
    "excessive_change": Code.EXCESSIVE_CHANGE,
}


class CycleState(IntEnum):
    FREE = 0
    IN_STEP = 1
    ADD = 2
    SUBTRACT = 3
    DWELL = 4


class Event(NamedTuple):
    local_s: float  # since 1970 on the controller's wall clock, as if that kept UTC; cut to a tenth
    code: int
    parameter: int


class Recorder:
    """Watches a unit. It starts with the pattern and the cycle state, and leaves out intervals already begun."""

    def __init__(self, unit: Unit, hook: Callable[[Event], object]) -> None:
        self._unit, self._hook = unit, hook
        self._clock_ahead_ms = unit.clock.local_ms(unit.now_ms) - unit.now_ms
        self._timing: dict[int, int] = {}
        self._state: CycleState | None = None
        self._preempted = False
        self._free_from_ms: dict[int, int] = {}  # when each advance channel can give its next pulse
        self.reviewed()

    def green_starts(self, phase: int) -> None:
        self._log(phase, Code.PHASE_ON, Code.GREEN_STARTS)

    def green_ends(self, turn: Turn, latest_end_ms: int) -> None:
        self._log(turn.phase, self._ending(turn, latest_end_ms), Code.GREEN_ENDS, Code.YELLOW_STARTS)

    def yellow_ends(self, phase: int, red_ms: int) -> None:
        self._log(phase, Code.YELLOW_ENDS)
        if red_ms:
            self._log(phase, Code.RED_CLEARANCE_STARTS)

    def red_clearance_ends(self, phase: int) -> None:
        self._log(phase, Code.RED_CLEARANCE_ENDS)

    def barrier_crossed(self) -> None:
        state = self._cycle_state()
        if state is not None and state != self._state:
            self._state = state
            self._log(state, Code.CYCLE_STATE)

    def reviewed(self) -> None:
        unit = self._unit
        ahead_ms = unit.clock.local_ms(unit.now_ms) - unit.now_ms
        if step_ms := ahead_ms - self._clock_ahead_ms:
            self._clock_ahead_ms = ahead_ms
            self._log(round(abs(step_ms) / 1000), Code.CLOCK_ADJUSTED)
        if unit.preempted != self._preempted:
            self._preempted = unit.preempted
            if unit.preempted:
                self._log(_PREEMPT, Code.PREEMPT_CALL_ON, Code.PREEMPT_ENTRY)
            else:
                self._log(_PREEMPT, Code.PREEMPT_CALL_OFF, Code.PREEMPT_EXIT)
        if (timing := self._running_timing()) != self._timing:
            self._timing = timing
            for code, parameter in timing.items():
                self._log(parameter, code)
        self.barrier_crossed()

    def detector(self, channel: int, occupied: bool) -> None:
        self._log(channel, Code.DETECTOR_ON if occupied else Code.DETECTOR_OFF)

    def detector_fault(self, channel: int, fault: str | None) -> None:
        self._log(channel, _FAULTS.get(fault, Code.OTHER_FAULT))

    def pulse(self, channel: int) -> None:
        """One vehicle. Its pulse waits for the one before, so that no two are logged as one."""
        unit = self._unit
        on_ms = max(unit.now_ms, self._free_from_ms.get(channel, unit.now_ms))
        self._free_from_ms[channel] = on_ms + PULSE_MS + _BETWEEN_PULSES_MS
        unit.plan(unit.clock.true_s(on_ms), partial(self.detector, channel, True))
        unit.plan(unit.clock.true_s(on_ms + PULSE_MS), partial(self.detector, channel, False))

    def _ending(self, turn: Turn, latest_end_ms: int) -> Code:
        unit, leg = self._unit, self._unit.coordinator.leg
        if unit.calls.extended_until_ms(turn) <= unit.now_ms:
            return Code.GAP_OUT
        if leg is None:
            return Code.FORCE_OFF
        if not leg.program.coordinated:
            return Code.MAX_OUT
        whole_split = turn.longest_ms == turn.force_off_ms - turn.start_ms
        floated = whole_split and unit.database.number(o.FORCE_MODE) == o.FLOATING
        return Code.MAX_OUT if latest_end_ms < turn.force_off_ms and not floated else Code.FORCE_OFF

    def _cycle_state(self) -> CycleState | None:
        """Of the barrier group that is running. There is none in flash or preemption."""
        if (leg := self._unit.coordinator.leg) is None:
            return None
        if not leg.program.coordinated:
            return CycleState.FREE
        if leg.on_time:
            return CycleState.IN_STEP
        if self._unit.database.number(o.CORRECTION_MODE) == DWELL:
            return CycleState.DWELL
        return CycleState.ADD if leg.stretch_ms > 0 else CycleState.SUBTRACT

    def _running_timing(self) -> dict[int, int]:
        """The parameter of each code that describes the pattern."""
        pattern, program = self._unit.pattern, self._unit.coordinator.program
        if pattern >= o.FREE:
            return {Code.PATTERN: pattern}
        slots = (slot for group in program.timing.groups for ring in group.rings for slot in ring)
        splits_s = {slot.phase: round(slot.split_ms / 1000) for slot in slots if slot.phase <= _LOGGED_SPLITS}
        return {
            Code.PATTERN: pattern,
            Code.CYCLE: program.timing.cycle_ms // 1000,
            Code.OFFSET: program.offset_ms // 1000,
            **{Code.FIRST_SPLIT + phase - 1: splits_s[phase] for phase in sorted(splits_s)},
        }

    def _log(self, parameter: int, *codes: int) -> None:
        local_s = self._unit.clock.local_ms(self._unit.now_ms) // 100 / 10
        for code in codes:
            self._hook(Event(local_s, int(code), int(parameter)))
