"""Simulated controllers, programmed as a timing says and wired to SUMO's signal heads and loops."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from random import Random
from typing import Any

from greenband.sumo.loops import Channel
from greenband.sumo.programs import Program
from greenband.timing.bands import Setting
from greenband_simulator import Controller, Lamps, build_controllers

_MIDNIGHT_S = 1_924_992_000
_NON_LOCKING = 1 << 5  # phaseOptions
_UNKNOWN_S = 0.5  # SUMO does not say when in a step a vehicle came onto a loop


def system_zero_s(cycle_s: float) -> float:
    """A time at which to start. Midnight itself will not do: a cycle that straddles it is followed by a transition."""
    return _MIDNIGHT_S + 2 * cycle_s


def programmed(program: Program, setting: Setting) -> dict[str, Any]:
    """As problem-file data, in the program's whole seconds: its force-offs fall where the fixed-time greens end."""
    reference_s = program.reference_s(setting.rings)
    offset_s = (round(setting.offset_s - reference_s) + reference_s) % program.cycle_s
    rings = [[list(group) for group in ring] for ring in setting.rings]
    return program.signal.model_dump(mode="json") | {"offset_s": offset_s, "rings": rings, "cycle_s": program.cycle_s}


def controller_for(program: Program, setting: Setting, now_s: Callable[[], float]) -> Controller:
    """Raises ValueError if no controller can hold the timing."""
    if program.cycle_s % 1:
        raise ValueError(f"a cycle of {program.cycle_s:g} s is not a whole number of seconds")
    problem = {"format": 1, "cycle_s": program.cycle_s, "signals": [programmed(program, setting)]}
    return build_controllers(problem, now_s, time_zone="UTC")[program.signal.id]


class Cabinet:
    """The wiring of one controller. A head with several phases is driven by an overlap."""

    def __init__(self, program: Program, controller: Controller, channels: Mapping[int, Channel]) -> None:
        self.program, self.controller = program, controller
        self._loops = {phase: [loop.id for loop in channel.loops] for phase, channel in channels.items()}
        self._occupied: set[int] = set()
        self._shown: dict[Lamps, str] = {}
        self._green: frozenset[int] = frozenset()
        self.greens: Counter[int] = Counter()  # by phase: how many have started, and their seconds, while counting
        self.green_s: Counter[int] = Counter()

        several = {frozenset(phases) for head in program.heads for phases in (head.protected, head.phases)}
        several = {phases for phases in several if len(phases) > 1}
        self._overlaps = {phases: number for number, phases in enumerate(sorted(several, key=sorted), start=1)}
        for phases, number in self._overlaps.items():
            controller.edit("overlapIncludedPhases", number, value=bytes(sorted(phases)))
        for phase in (phase for phase, channel in channels.items() if channel.locking):
            options = controller.read("phaseOptions", phase)
            assert isinstance(options, int)
            controller.edit("phaseOptions", phase, value=options & ~_NON_LOCKING)

    def open_to_traffic(self, seed: int, until_s: float) -> None:
        """Pedestrians come at random, and for one seed at the same times under every timing."""
        controller = self.controller
        controller.give_traffic()
        start_s = controller.present_s()
        for phase, crossing in self.program.signal.crossings.items():
            chance, at_s = Random(f"{seed} {controller.id} {phase}"), 0.0
            while crossing.calls_ph and (at_s := at_s + chance.expovariate(crossing.calls_ph / 3600)) < until_s:
                controller.at(start_s + at_s, partial(controller.press_button, phase))

    def sense(self, now_s: float, empty_for_s: Callable[[str], float]) -> None:
        """Tell the controller what its loops saw in the second up to `now_s`, which it must not have reached yet."""
        controller = self.controller
        for phase, loops in self._loops.items():
            empty_s = min(map(empty_for_s, loops), default=1.0)
            if empty_s < 1 and phase not in self._occupied:
                self._occupied.add(phase)
                controller.at(now_s - max(empty_s, _UNKNOWN_S), partial(controller.detect, phase, True))
            if empty_s > 0 and phase in self._occupied:
                self._occupied.remove(phase)
                controller.at(now_s - min(empty_s, 1), partial(controller.detect, phase, False))

    def heads(self, counting: bool = False) -> str:
        """What each head shows now, in SUMO's letters. Asked once a second."""
        lamps = self.controller.lamps
        if counting:
            self.greens.update(lamps.green - self._green)
            self.green_s.update(lamps.green)
        self._green = lamps.green
        if lamps not in self._shown:
            green = partial(self._is_lit, lamps.green, lamps.green_overlaps)
            self._shown[lamps] = self.program.lamps(green, partial(self._is_lit, lamps.yellow, lamps.yellow_overlaps))
        return self._shown[lamps]

    def _is_lit(self, phases: frozenset[int], overlaps: frozenset[int], wired: Sequence[int]) -> bool:
        return not phases.isdisjoint(wired) or self._overlaps.get(frozenset(wired)) in overlaps
