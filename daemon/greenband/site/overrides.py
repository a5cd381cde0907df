"""overrides.toml."""

from collections.abc import Sequence
from datetime import date, datetime, time, timedelta
from itertools import chain
from pathlib import Path
from typing import Annotated, Literal, Self
from zoneinfo import ZoneInfo

from pydantic import BeforeValidator, Field, model_validator

from greenband.files.documents import parse_toml, validate
from greenband.files.errors import InputError
from greenband.files.words import listed
from greenband.site.model import Site, inside, require_known
from greenband.site.periods import StreetChange, Timed
from greenband.site.units import in_metric
from greenband.timing.fields import Flag, Model, Name, PhaseNumber, repeated
from greenband.timing.rings import distinct_pairs

_SUBJECTS = ("signal", "arterial", "period", "freeze", "hand_back", "trial")


def _pairs(value: object) -> object:
    if isinstance(value, list) and any(isinstance(each, int) for each in value):
        raise ValueError("must be a list of pairs, in double brackets, such as [[2, 1]] or [[2, 1], [5, 6]]")
    return value


def _day(utc_s: float, zone: ZoneInfo) -> date:
    return datetime.fromtimestamp(utc_s, zone).date()


class Override(Timed, StreetChange):
    signal: Name | None = None
    offset_s: Annotated[int, Field(strict=True, ge=0, le=254)] | None = None
    sequence: (
        Annotated[tuple[tuple[PhaseNumber, PhaseNumber], ...], Field(min_length=1), BeforeValidator(_pairs)] | None
    ) = None
    exclude: Flag = False
    period: Name | None = None
    freeze: Flag = False
    hand_back: Flag = False
    trial: Flag = False
    group: Name | None = None

    @property
    def pins(self) -> bool:
        return self.offset_s is not None or self.sequence is not None

    @model_validator(mode="before")
    @classmethod
    def _metric(cls, data: object) -> object:
        return in_metric(data)

    @model_validator(mode="after")
    def _one_thing(self) -> Self:
        given = self.model_fields_set
        subjects = [key for key in _SUBJECTS if key in given] or ["between"] * ("between" in given)
        if len(subjects) != 1:
            found = f", not {' and '.join(subjects)}" if subjects else ""
            raise ValueError(f"an override needs exactly one of {listed((*_SUBJECTS, 'between'))}{found}")
        companions = {
            "signal": {"offset_s", "sequence", "exclude"},
            "arterial": {"weight", "speed_kmh", "target_ratio", "direction", "between", "days", "hours"},
            "between": {"speed_kmh", "days", "hours"},
            "period": set(),
        }.get(subjects[0], {"group"})
        if strays := given - companions - {subjects[0], "start", "until", "reason"}:
            raise ValueError(f"{min(strays)} does not go with {subjects[0]}")
        if self.signal and not given & companions:
            raise ValueError("say what to do with the signal: offset_s, sequence or exclude")
        if self.exclude and self.pins:
            raise ValueError("an excluded signal is never written to, so it cannot also be pinned")
        if self.trial and not (self.start and self.until):
            raise ValueError("a trial runs for a set time: give both from and until")
        return self

    def applies_at(self, utc_s: float, site: Site) -> bool:
        start_s, end_s = self.span_s(zone := site.zone)
        if not (start_s <= utc_s < end_s and self.is_in_its_hours(utc_s, zone, site.calendar)):
            return False
        return not self.trial or (_day(utc_s, zone) - _day(start_s, zone)).days % 2 == 1

    def edges_s(self, utc_s: float, site: Site) -> tuple[float, ...]:
        """Instants that include the next one at which it starts or ceases to apply."""
        if not (self.trial or self.is_weekly):
            return self.span_s(site.zone)
        midnight = datetime.combine(_day(utc_s, site.zone) + timedelta(1), time(), site.zone)
        hours_s = chain.from_iterable(self.hours_near_s(utc_s, site.zone, site.calendar))
        return *self.span_s(site.zone), midnight.timestamp(), *hours_s

    def describe(self) -> str:
        keys = self.model_dump(mode="json", exclude_unset=True, exclude={"start", "until", "reason"})
        keys |= {key: " and ".join(keys[key]) for key in ("between", "hours") if keys.get(key)}
        keys |= {"days": " ".join(self.days)} if self.days else {}
        return ", ".join(key if value is True else f"{key} {value}" for key, value in keys.items())


class Overrides(Model):
    format: Literal[1] = 1
    entries: tuple[Override, ...] = Field((), alias="override")


def with_speed_zones(site: Site, entries: Sequence[Override]) -> tuple[Override, ...]:
    """The site's speed zones act as overrides. They come first, so that the file's own entries win."""
    zones = (Override.model_validate(zone.model_dump(by_alias=True, exclude_unset=True)) for zone in site.speed_zones)
    return (*zones, *entries)


def applying_at(utc_s: float, site: Site, entries: Sequence[Override]) -> tuple[Override, ...]:
    return tuple(entry for entry in with_speed_zones(site, entries) if entry.applies_at(utc_s, site))


def parse_overrides(text: str, source: Path, site: Site) -> tuple[Override, ...]:
    entries = validate(Overrides, parse_toml(text, source), source).entries
    try:
        for number, entry in enumerate(entries, start=1):
            with inside(f"override entry {number}"):
                _check(entry, site)
    except ValueError as error:
        raise InputError(source, str(error)) from None
    return entries


def _check(entry: Override, site: Site) -> None:
    arterials = {key: each for period in (*site.periods, None) for key, each in site.arterials_in(period).items()}
    groups = {group.id for period in (None, *site.periods) for group in site.groups_in(period)}
    require_known("signal", entry.signal, site.signals, "signal")
    require_known("arterial", entry.arterial, arterials, "arterial")
    require_known("period", entry.period, [period.id for period in site.periods], "period")
    require_known("group", entry.group, groups, "group")
    entry.check_span(site.zone)
    site.check_between(entry)
    if entry.arterial:
        entry.check_street(arterials)
    if entry.signal:
        signal = site.signals[entry.signal]
        if signal.locked and entry.pins:
            raise ValueError(f'signal "{signal.id}" is locked in the site file, so it cannot be pinned')
        pairs = [(min(pair), max(pair)) for pair in entry.sequence or ()]
        if repeated(pairs):
            raise ValueError("sequence lists a pair twice")
        if strangers := set(pairs) - set(distinct_pairs(signal.swappable)):
            raise ValueError(f'sequence: {list(min(strangers))} is not in swappable for signal "{signal.id}"')
