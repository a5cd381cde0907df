"""Random traffic for a simulated controller, where no traffic simulator gives it any: one queue for each phase."""

from collections.abc import Callable
from random import Random
from typing import Annotated

from pydantic import Field

from greenband_simulator.cabinet import PhaseNumber
from greenband_simulator.controller import Controller
from greenband_simulator.planned_faults import ForSignals

_HEADWAY_S = 2.0
_AnHour = Annotated[float, Field(strict=True, ge=0, le=10_000)]


class Traffic(ForSignals):
    """A table of a scenario."""

    phase: PhaseNumber
    volume_vph: _AnHour = 0
    lanes: Annotated[int, Field(strict=True, ge=1, le=10)] = 1
    pedestrians_ph: _AnHour = 0

    def send(self, controller: Controller, random: Random) -> None:
        if self.phase not in controller.cabinet.phases:
            raise ValueError(f"phase: the signal has no phase {self.phase}")
        controller.give_traffic()
        if self.volume_vph:
            controller.add_advance_detector(self.phase)
        _at_random(controller, random, self.volume_vph, _Queue(controller, self.phase, self.lanes).join)
        _at_random(controller, random, self.pedestrians_ph, lambda: controller.press_button(self.phase))


class _Queue:
    """Vehicles stand on the detector that has their phase's number, and leave one by one in its green."""

    def __init__(self, controller: Controller, phase: int, lanes: int) -> None:
        self._controller, self._phase, self._headway_s = controller, phase, _HEADWAY_S / lanes
        self._waiting = 0

    def join(self) -> None:
        self._controller.count_vehicle(self._phase)
        self._waiting += 1
        if self._waiting == 1:
            self._move_up()

    def _move_up(self) -> None:
        controller = self._controller
        controller.detect(self._phase, self._waiting > 0)
        if self._waiting:
            going = self._phase in controller.lamps.green
            controller.at(controller.present_s() + self._headway_s, self._leave if going else self._move_up)

    def _leave(self) -> None:
        self._waiting -= 1
        self._move_up()


def _at_random(controller: Controller, random: Random, an_hour: float, action: Callable[[], object]) -> None:
    def plan() -> None:
        controller.at(controller.present_s() + random.expovariate(an_hour / 3600), act)

    def act() -> None:
        action()
        plan()

    if an_hour:
        plan()
