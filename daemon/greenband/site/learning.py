"""The site's [learning] table, and learnt traffic in the form that planning takes it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import time
from typing import Annotated, Literal, NamedTuple, Self

from pydantic import Field, model_validator

from greenband.site.periods import TimeOfDay
from greenband.timing.actuation import CallsAnHour
from greenband.timing.approaches import Approach, Flow
from greenband.timing.fields import Flag, Model, Name, Speed

FEWEST_DAYS = 3  # of these, the middle one is not an odd one

_Path = Annotated[str, Field(pattern=r"^[^\x00]+$")]


class Fix(Model):
    """Values that are not learnt. They are those given here, or else the site's own."""

    period: Name | None = None
    signal: Name | None = None
    approach: Name | None = None
    turn: Name | None = None
    volume_vph: Flow | None = None
    speed_kmh: Speed | None = None
    pedestrian_calls_ph: dict[int, CallsAnHour] = Field(default_factory=dict)  # by phase

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if not (self.period or self.signal or self.approach):
            raise ValueError("give a period, a signal or an approach")
        if self.signal and self.approach:
            raise ValueError("give signal or approach, not both")
        if (self.turn or self.speed_kmh) and not self.approach:
            raise ValueError("turn and speed_kmh need approach")
        if self.volume_vph is not None and not self.turn:
            raise ValueError("volume_vph needs approach and turn")
        if self.pedestrian_calls_ph and not self.signal:
            raise ValueError("pedestrian_calls_ph needs signal")
        return self

    @property
    def gives_values(self) -> bool:
        return self.volume_vph is not None or bool(self.speed_kmh or self.pedestrian_calls_ph)


class Learning(Model):
    enabled: Flag = True
    detectors: _Path
    logs: _Path | None = None  # a folder
    day_first: Flag = False
    counts: Flag = True  # over NTCIP
    at: TimeOfDay = time(2, 30)
    days: Annotated[int, Field(strict=True, ge=FEWEST_DAYS, le=15)] = 5
    store_mb: Annotated[float, Field(strict=True, ge=1, le=1_000_000)] = 1000.0
    outbound: dict[str, Literal["NB", "NE", "EB", "SE", "SB", "SW", "WB", "NW"]] = Field(default_factory=dict)
    drives_on_left: Flag = False
    fixes: tuple[Fix, ...] = Field((), alias="fix")


class Daily(NamedTuple):
    """A value on a typical day, and on each of the recent days."""

    typical: float
    by_day: Sequence[float] = ()  # empty where no day is known to differ

    def on(self, day: int) -> float:
        return self.by_day[day] if self.by_day else self.typical


@dataclass(frozen=True, eq=False)
class LearntTraffic:
    """Of one period. It goes over the site's own traffic, and under any change that an operator makes to a street."""

    days: int = 0
    drafted: Sequence[Approach] = ()  # for the signals that have none in the site
    volumes_vph: Mapping[tuple[str, str], Daily] = field(default_factory=dict)  # by approach and turn
    speeds_kmh: Mapping[str, Daily] = field(default_factory=dict)  # by the approach at which the link ends
    pedestrian_calls_ph: Mapping[str, Mapping[int, float]] = field(default_factory=dict)  # by signal and phase
    on_recall: Mapping[str, frozenset[int]] = field(default_factory=dict)  # the phases that a failed detector calls

    def approaches(self, own: Sequence[Approach]) -> tuple[Approach, ...]:
        """The site's approaches and the drafted ones, with the typical day's volumes and speeds."""
        every = (*own, *self.drafted)
        return tuple(map(self._counted, every)) if self.volumes_vph or self.speeds_kmh else every

    def _counted(self, approach: Approach) -> Approach:
        turns = tuple(
            turn.model_copy(update={"volume_vph": vph.typical})
            if (vph := self.volumes_vph.get((approach.id, turn.id)))
            else turn
            for turn in approach.turns
        )
        speed_kmh = self.speeds_kmh.get(approach.id, Daily(approach.speed_kmh)).typical
        return approach.model_copy(update={"turns": turns, "speed_kmh": speed_kmh})
