"""The entries of the time-of-day schedule, and the changes to streets that they and overrides can make."""

import re
from datetime import date, time
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from greenband.files.holidays import public_holidays
from greenband.site.controllers import PatternNumber
from greenband.timing.actuation import CallsAnHour
from greenband.timing.approaches import MAX_APPROACHES, Approach, Flow
from greenband.timing.fields import Flag, Model, Name, Speed, Weight
from greenband.timing.problem import MAX_ARTERIALS, Arterial, Heading, Ratio

_LONG_NAMES = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")


def _day(value: object) -> object:
    if not isinstance(value, str):
        return value
    return value.lower()[:3] if value.lower() in _LONG_NAMES else value.lower()


def _time_of_day(value: object) -> time:
    if isinstance(value, time):
        return value
    if value in ("24:00", "24:00:00"):
        return time()
    if isinstance(value, str) and (match := re.fullmatch(r"([01]?\d|2[0-3]):([0-5]\d)(?::([0-5]\d))?", value)):
        return time(int(match[1]), int(match[2]), int(match[3] or 0))
    raise ValueError(f'must be a time on the 24-hour clock, such as "06:30", not {value!r}')


def _date(value: object) -> object:
    if not isinstance(value, date | str):
        raise ValueError(f"must be a date, such as 2031-07-04, not {value!r}")
    return value


Day = Annotated[Literal["mon", "tue", "wed", "thu", "fri", "sat", "sun", "holiday"], BeforeValidator(_day)]
TimeOfDay = Annotated[time, BeforeValidator(_time_of_day, str)]
Date = Annotated[date, BeforeValidator(_date)]


class Group(Model):
    """Signals that are coordinated with one another, and always given their plan together."""

    id: Name
    signals: tuple[Name, ...] = Field(min_length=1)


class StreetChange(Model):
    arterial: Name | None = None
    direction: Heading | None = None
    weight: Weight | None = None
    speed_kmh: Speed | None = None
    target_ratio: Ratio | None = None

    @property
    def changes_street(self) -> bool:
        return (self.weight, self.speed_kmh, self.target_ratio) != (None, None, None)

    def check_street(self, arterials: dict[str, Arterial]) -> None:
        if self.arterial is None or not self.changes_street:
            raise ValueError("a change to a street needs arterial, and one of weight, speed_kmh and target_ratio")
        arterial = arterials[self.arterial]
        if self.direction and getattr(arterial, self.direction) is None:
            raise ValueError(f'direction: "{arterial.id}" is one-way, and has no {self.direction} direction')
        if self.target_ratio and not (arterial.outbound and arterial.inbound):
            raise ValueError(f'target_ratio: "{arterial.id}" is one-way')
        if self.speed_kmh and self.speed_kmh <= arterial.speed_tolerance_kmh:
            raise ValueError(f'speed_kmh must be more than the speed tolerance of "{arterial.id}"')

    def applied(self, arterial: Arterial) -> Arterial:
        """The street with this change. Its target ratio follows its weights, or it would cancel a change to them."""
        update: dict[str, object] = {}
        ratio = arterial.target_ratio
        for route in arterial.routes():
            old = route.direction
            if self.direction in (None, route.heading):
                weight = old.weight if self.weight is None else self.weight
                speeds_kmh = (self.speed_kmh,) * len(old.speeds_kmh) if self.speed_kmh else old.speeds_kmh
                update[route.heading] = old.model_copy(update={"weight": weight, "speeds_kmh": speeds_kmh})
                if ratio and weight != old.weight:
                    power = 1 if route.heading == "inbound" else -1
                    ratio = ratio * (weight / old.weight) ** power if weight and old.weight else None
        update["target_ratio"] = self.target_ratio or (ratio and min(max(ratio, 0.01), 100.0))
        return arterial.model_copy(update=update)


class Period(Model):
    id: Name
    days: tuple[Day, ...] = ()
    dates: tuple[Date, ...] = ()
    start: TimeOfDay = time()
    end: TimeOfDay = time()
    pattern: PatternNumber | None = None
    patterns: dict[str, PatternNumber] = Field(default_factory=dict)
    free: Flag = False
    differs_on_purpose: Flag = False  # from what the controllers' own schedules call
    streets: tuple[StreetChange, ...] = Field((), alias="street")
    groups: tuple[Group, ...] = Field((), alias="group")
    problems: tuple[str, ...] = ()  # files, from which the next two and its groups are filled in
    arterials: tuple[Arterial, ...] = Field((), alias="arterial", max_length=MAX_ARTERIALS)
    approaches: tuple[Approach, ...] = Field((), alias="approach", max_length=MAX_APPROACHES)
    added_approaches: tuple[Approach, ...] = Field((), alias="added_approach", max_length=MAX_APPROACHES)
    volumes_vph: dict[str, dict[str, Flow]] = Field(default_factory=dict)  # by approach and turn
    volumes_from: Annotated[str, Field(pattern=r"^[^\x00]+$")] | None = None
    speeds_kmh: dict[str, Speed] = Field(default_factory=dict)  # by the approach at which the link ends
    pedestrian_calls_ph: dict[str, dict[int, CallsAnHour]] = Field(default_factory=dict)  # by signal and phase

    def counted(self, approach: Approach) -> Approach:
        """The approach with this period's volumes and speed."""
        if approach.id not in self.volumes_vph and approach.id not in self.speeds_kmh:
            return approach
        volumes_vph = self.volumes_vph.get(approach.id, {})
        speed_kmh = self.speeds_kmh.get(approach.id, approach.speed_kmh)
        turns = (t.model_copy(update={"volume_vph": volumes_vph.get(t.id, t.volume_vph)}) for t in approach.turns)
        return approach.model_copy(update={"turns": tuple(turns), "speed_kmh": speed_kmh})

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.free == (self.pattern is not None) or (self.free and self.patterns):
            raise ValueError("give either pattern, or free = true")
        if self.days and self.dates:
            raise ValueError("give days or dates, not both")
        if not (self.days or self.dates) and self.model_fields_set & {"start", "end"}:
            raise ValueError("start and end need days or dates")
        return self


class Calendar(Model):
    country: str | None = None
    subdivision: str | None = None
    subdivision_holidays: Flag = False  # few of a state's own holidays empty its streets
    holidays: tuple[Date, ...] = ()
    working_days: tuple[Date, ...] = ()

    @model_validator(mode="after")
    def _known(self) -> Self:
        if self.subdivision and not self.country:
            raise ValueError("subdivision needs country")
        if self.subdivision_holidays and not self.subdivision:
            raise ValueError("subdivision_holidays needs subdivision")
        if self.country:
            public_holidays(self.country, self.subdivision)
        return self

    def holiday_on(self, day: date) -> str | None:
        """The holiday's name, if the day is one."""
        if day in self.working_days:
            return None
        if day in self.holidays:
            return "holiday"
        if not self.country:
            return None
        return public_holidays(self.country, self.subdivision if self.subdivision_holidays else None)(day)
