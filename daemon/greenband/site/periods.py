"""The entries of the time-of-day schedule, and the changes to streets that they and overrides can make."""

import math
import re
from collections.abc import Iterable, Iterator, Sequence
from datetime import date, datetime, time, timedelta
from itertools import product
from typing import Annotated, Literal, Self
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from greenband.files.holidays import public_holidays
from greenband.files.hours import WEEK, parse_hours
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


def _moment(value: object, days_on: int) -> datetime:
    """A bare date stands for the start of that day, or of the day after."""
    try:
        if isinstance(value, str):
            value = date.fromisoformat(value) if len(value) <= 10 else datetime.fromisoformat(value)
    except ValueError:
        pass
    if not isinstance(value, date) or not 1970 < value.year < 9000:
        raise ValueError(f'must be a date and time, such as 2031-06-01T18:00:00, not "{value}"')
    return value if isinstance(value, datetime) else datetime.combine(value + timedelta(days_on), time())


def _hours(text: str) -> str:
    parse_hours("daily", text)
    return text


def _one_or_many(value: object) -> object:
    return [value] if isinstance(value, str) else value


Day = Annotated[Literal["mon", "tue", "wed", "thu", "fri", "sat", "sun", "holiday"], BeforeValidator(_day)]
TimeOfDay = Annotated[time, BeforeValidator(_time_of_day, str)]
Date = Annotated[date, BeforeValidator(_date)]


class Group(Model):
    """Signals that are coordinated with one another, and always given their plan together."""

    id: Name
    signals: tuple[Name, ...] = Field(min_length=1)


class Timed(Model):
    """Something that applies from one moment until another, and within that perhaps only at some hours of the week."""

    start: Annotated[datetime, BeforeValidator(lambda value: _moment(value, 0), str)] | None = Field(None, alias="from")
    until: Annotated[datetime, BeforeValidator(lambda value: _moment(value, 1), str)] | None = None
    days: tuple[Day, ...] = ()
    hours: Annotated[tuple[Annotated[str, AfterValidator(_hours)], ...], BeforeValidator(_one_or_many)] = ()
    reason: str = ""

    @property
    def is_weekly(self) -> bool:
        return bool(self.days or self.hours)

    def span_s(self, zone: ZoneInfo) -> tuple[float, float]:
        """When it starts and ends, in seconds since 1970."""
        start_s, end_s = (at and at.replace(tzinfo=at.tzinfo or zone).timestamp() for at in (self.start, self.until))
        return start_s or -math.inf, end_s or math.inf

    def check_span(self, zone: ZoneInfo) -> None:
        start_s, end_s = self.span_s(zone)
        if end_s <= start_s:
            raise ValueError("until must be later than from")

    def hours_near_s(self, utc_s: float, zone: ZoneInfo, calendar: "Calendar") -> Iterator[tuple[float, float]]:
        """The start and end of each stretch of its hours that starts on the day of this instant, or the day before."""
        today = datetime.fromtimestamp(utc_s, zone).date()
        for day in (today - timedelta(1), today):
            if not self.days or ("holiday" if calendar.holiday_on(day) else WEEK[day.weekday()]) in self.days:
                for hours in (parse_hours("daily", text) for text in self.hours or ["00:00-24:00"]):
                    start = datetime.combine(day, time(), zone) + timedelta(minutes=hours.start)
                    yield start.timestamp(), (start + timedelta(minutes=hours.length)).timestamp()

    def is_in_its_hours(self, utc_s: float, zone: ZoneInfo, calendar: "Calendar") -> bool:
        return not self.is_weekly or any(
            start <= utc_s < end for start, end in self.hours_near_s(utc_s, zone, calendar)
        )


class SpeedZone(Timed):
    """A speed on the links between two signals, such as a school's."""

    between: tuple[Name, Name]
    speed_kmh: Speed


class StreetChange(Model):
    arterial: Name | None = None
    direction: Heading | None = None
    between: tuple[Name, Name] | None = None  # the two signals to which the speed is limited
    weight: Weight | None = None
    speed_kmh: Speed | None = None
    target_ratio: Ratio | None = None

    @property
    def changes_street(self) -> bool:
        return (self.weight, self.speed_kmh, self.target_ratio) != (None, None, None)

    def bears_on(self, arterial: Arterial) -> bool:
        has_links = self.between is None or bool(self.links(arterial.signals))
        return has_links and (self.arterial == arterial.id if self.arterial else self.between is not None)

    def links(self, signals: Sequence[str]) -> range:
        """Those whose speed it gives. A controller with two stop lines counts by the nearer."""
        if self.between is None:
            return range(len(signals) - 1)
        one, other = ([stop for stop, key in enumerate(signals) if key == end] for end in self.between)
        return min(
            (range(*sorted(ends)) for ends in product(one, other) if ends[0] != ends[1]), key=len, default=range(0)
        )

    def check_links(self, arterials: Iterable[Arterial]) -> None:
        if self.between is None:
            return
        if self.speed_kmh is None or (self.weight, self.target_ratio) != (None, None):
            raise ValueError("between goes with speed_kmh, and not with weight or target_ratio")
        if self.direction and not self.arterial:
            raise ValueError("direction needs arterial")
        if not any(map(self.bears_on, arterials)):
            street = f'"{self.arterial}" does not run' if self.arterial else "no street runs"
            raise ValueError(f'between: {street} from signal "{self.between[0]}" to "{self.between[1]}"')

    def check_street(self, arterials: dict[str, Arterial]) -> None:
        if self.arterial is None or not self.changes_street:
            raise ValueError("a change to a street needs arterial, and one of weight, speed_kmh and target_ratio")
        arterial = arterials[self.arterial]
        if self.direction and getattr(arterial, self.direction) is None:
            raise ValueError(f'direction: "{arterial.id}" is one-way, and has no {self.direction} direction')
        if self.target_ratio and not (arterial.outbound and arterial.inbound):
            raise ValueError(f'target_ratio: "{arterial.id}" is one-way')
        if self.speed_kmh and not self.between and self.speed_kmh <= arterial.speed_tolerance_kmh:
            raise ValueError(f'speed_kmh must be more than the speed tolerance of "{arterial.id}"')

    def applied(self, arterial: Arterial) -> Arterial:
        """The street with this change. Its target ratio follows its weights, or it would cancel a change to them."""
        update: dict[str, object] = {}
        ratio = arterial.target_ratio
        for route in arterial.routes():
            old = route.direction
            if self.direction in (None, route.heading):
                weight = old.weight if self.weight is None else self.weight
                links = self.links(route.signals) if self.speed_kmh else ()
                speeds_kmh = tuple(self.speed_kmh if n in links else kmh for n, kmh in enumerate(old.speeds_kmh))
                update[route.heading] = old.model_copy(update={"weight": weight, "speeds_kmh": speeds_kmh})
                if ratio and weight != old.weight:
                    power = 1 if route.heading == "inbound" else -1
                    ratio = ratio * (weight / old.weight) ** power if weight and old.weight else None
        update["target_ratio"] = self.target_ratio or (ratio and min(max(ratio, 0.01), 100.0))
        if self.between:  # a band may not be driven faster than the zone allows
            update["speed_tolerance_kmh"] = 0.0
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
