"""The faults that a scenario can call for, and when they strike."""

import math
from abc import abstractmethod
from random import Random
from typing import Annotated, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

from greenband_simulator.cabinet import PhaseNumber
from greenband_simulator.controller import MOST_DRIFT_PPM, Controller
from greenband_simulator.inputs import SignalId
from greenband_simulator.objects import catalogue as o
from greenband_simulator.unit.detectors import DetectorFault
from greenband_simulator.unit.schedule import PatternNumber

_TEN_YEARS_S = 315_360_000

Byte = Annotated[int, Field(strict=True, ge=0, le=255)]
Row = Annotated[int, Field(strict=True, ge=1, le=255)]
Splits = dict[Annotated[int, Field(ge=1)], Byte]
_Seconds = Annotated[float, Field(strict=True, ge=0, le=_TEN_YEARS_S)]


class ForSignals(BaseModel):
    """A table of a scenario that applies to the signals it lists, or to all."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    signals: tuple[SignalId, ...] | None = None

    def covers(self, signal_id: str) -> bool:
        return self.signals is None or signal_id in self.signals


class _Fault(ForSignals):
    at_s: _Seconds | None = None  # after the start
    every_s: Annotated[_Seconds, Field(ge=1)] | None = None  # the mean of random gaps, for each signal separately

    @abstractmethod
    def strike(self, controller: Controller) -> None:
        """Do it now."""

    def check(self, controller: Controller) -> None:
        """Raise ValueError now if striking this controller would fail later."""

    def plan(self, controller: Controller, random: Random) -> None:
        def gap_s() -> float:
            return random.expovariate(1 / self.every_s) if self.every_s else 0.0

        def strike() -> None:
            self.strike(controller)
            if self.every_s:
                controller.at(controller.present_s() + gap_s(), strike)

        self.check(controller)
        controller.at(controller.present_s() + (gap_s() if self.at_s is None else self.at_s), strike)


class _Lasting(_Fault):
    duration_s: _Seconds = math.inf


class Outage(_Lasting):
    kind: Literal["outage"]

    def strike(self, controller: Controller) -> None:
        controller.link.cut(self.duration_s)


class Reboot(_Fault):
    kind: Literal["reboot"]
    duration_s: _Seconds = 20

    def strike(self, controller: Controller) -> None:
        controller.reboot(self.duration_s)


class Flash(_Lasting):
    kind: Literal["flash"]

    def strike(self, controller: Controller) -> None:
        controller.flash(self.duration_s)


class Preempt(_Lasting):
    kind: Literal["preempt"]
    phases: tuple[PhaseNumber, ...] | None = None

    def check(self, controller: Controller) -> None:
        controller.dwell_phases(self.phases)

    def strike(self, controller: Controller) -> None:
        try:
            controller.preempt(self.duration_s, self.phases)
        except ValueError:  # the rings have been reprogrammed since the start
            controller.preempt(self.duration_s, ())


class Manual(_Lasting):
    kind: Literal["manual"]
    pattern: PatternNumber = o.FREE

    def strike(self, controller: Controller) -> None:
        controller.manual(self.pattern, self.duration_s)


class ManualControl(_Lasting):
    kind: Literal["manual_control"]
    remote: bool = Field(default=False, strict=True)

    def strike(self, controller: Controller) -> None:
        controller.manual_control(self.duration_s, self.remote)


class Interconnect(_Lasting):
    kind: Literal["interconnect"]
    pattern: PatternNumber

    def strike(self, controller: Controller) -> None:
        controller.follow_master(self.pattern, self.duration_s)


class DetectorFailure(_Lasting):
    kind: Literal["detector"]
    detector: Row
    fault: DetectorFault = "silent"
    reported: bool = Field(default=True, strict=True)

    def check(self, controller: Controller) -> None:
        controller.check([(o.DETECTOR_PHASE, (self.detector,), 0)])

    def strike(self, controller: Controller) -> None:
        controller.fail_detector(self.detector, self.fault, self.duration_s, self.reported)


class ClockDrift(_Fault):
    kind: Literal["clock_drift"]
    ppm: float = Field(strict=True, ge=-MOST_DRIFT_PPM, le=MOST_DRIFT_PPM)

    def strike(self, controller: Controller) -> None:
        controller.drift_clock(self.ppm)


class ClockStep(_Fault):
    kind: Literal["clock_step"]
    step_s: float = Field(strict=True, ge=-_TEN_YEARS_S, le=_TEN_YEARS_S)
    duration_s: _Seconds | None = None  # after which the clock is stepped back

    def strike(self, controller: Controller) -> None:
        controller.step_clock(self.step_s)
        if self.duration_s is not None:
            controller.at(controller.present_s() + self.duration_s, lambda: controller.step_clock(-self.step_s))


class ForgetWrites(_Fault):
    kind: Literal["forget_writes"]
    count: int = Field(default=1, strict=True, ge=1)

    def strike(self, controller: Controller) -> None:
        controller.forget_writes(self.count)


class OpenTransaction(_Lasting):
    kind: Literal["open_transaction"]
    community: str | None = Field(default=None, repr=False)

    def strike(self, controller: Controller) -> None:
        controller.open_transaction(self.community)
        if self.duration_s < math.inf:
            controller.at(controller.present_s() + self.duration_s, controller.discard_transaction)


class Edit(_Fault):
    kind: Literal["edit"]
    pattern: Row = 1
    cycle_s: Byte | None = None
    offset_s: Byte | None = None
    splits_s: Splits = Field(default_factory=dict)
    sequence_number: Byte | None = None

    @model_validator(mode="after")
    def _changes_something(self) -> Self:
        if not self.splits_s and {self.cycle_s, self.offset_s, self.sequence_number} == {None}:
            raise ValueError("needs cycle_s, offset_s, splits_s or sequence_number")
        return self

    def check(self, controller: Controller) -> None:
        controller.pattern(self.pattern)
        if self.sequence_number is not None:
            controller.check([(o.SEQUENCE_NUMBER, (self.pattern,), self.sequence_number)])
        if absent := self.splits_s.keys() - controller.cabinet.phases.keys():
            raise ValueError(f"splits_s: the signal has no phase {min(absent)}")

    def strike(self, controller: Controller) -> None:
        changes = self.model_dump(include={"cycle_s", "offset_s", "splits_s", "sequence_number"})
        controller.edit_pattern(self.pattern, **changes)


Fault = Annotated[
    Outage
    | Reboot
    | Flash
    | Preempt
    | Manual
    | ManualControl
    | DetectorFailure
    | ClockDrift
    | ClockStep
    | ForgetWrites
    | OpenTransaction
    | Edit
    | Interconnect,
    Field(discriminator="kind"),
]
