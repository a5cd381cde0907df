"""site.toml."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from difflib import get_close_matches
from functools import cached_property
from ipaddress import ip_address
from typing import Annotated, Literal, Self
from unicodedata import normalize
from zoneinfo import ZoneInfo, available_timezones

from pydantic import AfterValidator, BeforeValidator, Field, field_validator, model_validator

from greenband.site.controllers import Defaults, SiteSignal
from greenband.site.learning import Fix, Learning
from greenband.site.periods import Calendar, Group, Period, SpeedZone, StreetChange
from greenband.site.units import in_metric
from greenband.timing.approaches import MAX_APPROACHES, Approach, check_approaches
from greenband.timing.fields import Flag, Model, Name, repeated
from greenband.timing.links import with_link_speeds
from greenband.timing.plan import Method, Objective
from greenband.timing.problem import MAX_ARTERIALS, MAX_SIGNALS, Arterial, check_streets
from greenband.timing.rings import phases_of

_LONGEST_SOCKET_PATH = 107


def require_known(key: str, name: str | None, known: Collection[str], what: str) -> None:
    """Raise ValueError, suggesting the nearest name, unless the name is known or absent."""
    if name is not None and name not in known:
        alike = [each for each in known if _loosely(each) == _loosely(name)]
        nearest = alike or get_close_matches(name, known, n=1, cutoff=0.4)
        hint = f'; did you mean "{nearest[0]}"?' if nearest else ""
        if alike and normalize("NFKC", alike[0]) == normalize("NFKC", name):
            hint += " It looks the same, but an accent or a space is another character: copy it from the site file"
        raise ValueError(f'{key}: there is no {what} "{name}"{hint}'.removeprefix(": "))


def _loosely(name: str) -> str:
    return normalize("NFKC", name).casefold().strip()


@contextmanager
def inside(place: str) -> Iterator[None]:
    """Put the place in front of any ValueError."""
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{place}: {error}") from None


def check_time_zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        if name.isupper() and "/" not in name:
            raise ValueError(f'there is no time zone "{name}"; name a city, as in "America/Chicago"') from None
        require_known("", name, available_timezones(), "time zone")
    return name


class Control(Model):
    min_gain_s: Annotated[float, Field(strict=True, ge=0)] = 2.0
    min_gain_percent: Annotated[float, Field(strict=True, ge=0)] = 5.0
    min_delay_gain_percent: Annotated[float, Field(strict=True, ge=0)] = 1.0
    payback_s: Annotated[float, Field(strict=True, gt=0)] = 3600.0
    min_interval_s: Annotated[float, Field(strict=True, ge=0)] = 1800.0
    poll_s: Annotated[float, Field(strict=True, ge=1, le=120)] = 30.0
    refresh_s: Annotated[float, Field(strict=True, ge=10)] = 3600.0
    ahead_s: Annotated[float, Field(strict=True, ge=0, le=7200)] = 600.0
    settle_s: Annotated[float, Field(strict=True, ge=0, le=3600)] = 300.0
    confirm_cycles: Annotated[int, Field(strict=True, ge=3, le=100)] = 10
    max_clock_error_s: Annotated[float, Field(strict=True, ge=1, le=60)] = 5.0
    journal_mb: Annotated[float, Field(strict=True, ge=1, le=100_000)] = 100.0


class Solver(Model):
    method: Method = "auto"
    budget_s: Annotated[float, Field(strict=True, gt=0, le=600)] = 10.0
    cores: Annotated[int, Field(strict=True, ge=1)] | None = None
    objective: Objective = "delay"
    band_share: Annotated[float, Field(strict=True, ge=0, le=1)] | None = None


def _address(host: str) -> str:
    try:
        return str(ip_address("127.0.0.1" if host == "localhost" else host))
    except ValueError:
        raise ValueError(f'must be an IP address of this machine, or 0.0.0.0 for all of them, not "{host}"') from None


def _either_spelling(units: object) -> object:
    return "metres" if units == "meters" else units


def _socket_path(path: str) -> str:
    if not path.startswith("/") or "\0" in path:
        raise ValueError(f'must be a whole path, such as "/run/greenband-console/console.sock", not "{path}"')
    if len(path.encode()) > _LONGEST_SOCKET_PATH:
        raise ValueError(f"may be at most {_LONGEST_SOCKET_PATH} bytes long, as the path of any socket")
    return path


class Web(Model):
    enabled: Flag = True
    host: Annotated[str, AfterValidator(_address)] = "127.0.0.1"
    port: Annotated[int, Field(strict=True, ge=0, le=65535)] = 8642  # 0 takes any that is free
    units: Annotated[Literal["feet", "metres"], BeforeValidator(_either_spelling)] = "metres"
    socket: Annotated[str, AfterValidator(_socket_path)] | None = None  # for the proxy, which says who is logged in
    operators: tuple[Annotated[Name, AfterValidator(lambda name: normalize("NFC", name))], ...] = ()

    @model_validator(mode="after")
    def _operators_can_log_in(self) -> Self:
        if self.operators and not self.socket:
            raise ValueError("operators needs socket, since only the proxy on that socket can say who someone is")
        return self


class Alarms(Model):
    command: tuple[Annotated[str, Field(pattern=r"^[^\x00]*$")], ...] = ()  # a program and its arguments
    timeout_s: Annotated[float, Field(strict=True, gt=0, le=600)] = 30.0

    @field_validator("command", mode="before")
    @classmethod
    def _a_list(cls, command: object) -> object:
        if isinstance(command, str):
            raise ValueError('must be a list, such as ["/usr/bin/logger", "-t", "signals"], since no shell is used')
        return command


def _patterns_of(signal_id: str, periods: Iterable[Period]) -> set[int]:
    return {period.patterns.get(signal_id, period.pattern) for period in periods if period.pattern}


class Site(Model):
    format: Literal[1]
    name: Name
    mode: Literal["observe", "approve", "control"] = "observe"
    time_zone: Annotated[str, AfterValidator(check_time_zone)]
    control: Control = Control()
    solver: Solver = Solver()
    web: Web = Web()
    alarms: Alarms = Alarms()
    learning: Learning | None = None
    defaults: Defaults = Defaults()
    calendar: Calendar = Calendar()
    listed_signals: tuple[SiteSignal, ...] = Field(alias="signal", min_length=1, max_length=MAX_SIGNALS)
    arterials: tuple[Arterial, ...] = Field((), alias="arterial", max_length=MAX_ARTERIALS)
    approaches: tuple[Approach, ...] = Field((), alias="approach", max_length=MAX_APPROACHES)
    groups: tuple[Group, ...] = Field((), alias="group")
    periods: tuple[Period, ...] = Field((), alias="period")
    speed_zones: tuple[SpeedZone, ...] = Field((), alias="speed_zone")

    @cached_property
    def signals(self) -> dict[str, SiteSignal]:
        """By id, with the defaults filled in."""
        return {signal.id: signal.with_defaults(self.defaults) for signal in self.listed_signals}

    @property
    def writes(self) -> bool:
        return self.mode != "observe"

    @property
    def periods_with_traffic(self) -> list[Period | None]:
        """Those that can be counted. None stands for the whole day, where the controllers choose their own patterns."""
        return [period for period in self.periods if not period.free and (period.days or period.dates)] or [None]

    @property
    def learning_in_use(self) -> Learning | None:
        return self.learning if self.learning and self.learning.enabled else None

    @property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.time_zone)

    def groups_in(self, period: Period | None) -> tuple[Group, ...]:
        """With none declared, all the signals are one; unless only other periods have any streets to coordinate."""
        if declared := (period and period.groups) or self.groups:
            return declared
        if not self.arterials_in(period) and any(each.arterials for each in self.periods):
            return ()
        return (Group(id=self.name, signals=tuple(self.signals)),)

    def arterials_in(self, period: Period | None) -> dict[str, Arterial]:
        """With the period's link speeds, but before its changes to streets, which win over those."""
        arterials = (period and period.arterials) or self.arterials
        if period:
            arterials = with_link_speeds(arterials, self.approaches_in(period), period.speeds_kmh)
        return {arterial.id: arterial for arterial in arterials}

    def signals_in(self, period: Period | None) -> dict[str, SiteSignal]:
        """By id, with the period's pedestrian calls."""
        signals = dict(self.signals)
        for signal_id, calls_ph in period.pedestrian_calls_ph.items() if period else ():
            update = {"pedestrian_calls_ph": signals[signal_id].pedestrian_calls_ph | calls_ph}
            signals[signal_id] = signals[signal_id].model_copy(update=update)
        return signals

    def approaches_in(self, period: Period | None) -> tuple[Approach, ...]:
        """As they are written. `Period.counted` gives each the period's own volumes and speed."""
        if period is None:
            return self.approaches
        added = {approach.id for approach in period.added_approaches}
        others = tuple(each for each in period.approaches or self.approaches if each.id not in added)
        return others + period.added_approaches

    def base_patterns(self, signal_id: str) -> set[int]:
        """Of the periods, but for any whose own groups leave the signal out."""
        periods = (p for p in self.periods if not p.groups or any(signal_id in group.signals for group in p.groups))
        return _patterns_of(signal_id, periods)

    def possible_patterns(self, signal_id: str) -> set[int]:
        """Of every period, since a freeze can keep a signal in its group through one that leaves it out."""
        return _patterns_of(signal_id, self.periods)

    @model_validator(mode="before")
    @classmethod
    def _metric(cls, data: object) -> object:
        return in_metric(data)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for what, entries in (("signal", self.listed_signals), ("period", self.periods)):
            if twice := repeated(entry.id for entry in entries):
                raise ValueError(f'two {what}s have the id "{twice[0]}"')
        for signal in self.signals.values():
            with inside(f'signal "{signal.id}"'):
                self._check_signal(signal)
        _check_lines(self.signals.values())
        self._check_layout(self)
        for period in self.periods:
            with inside(f'period "{period.id}"'):
                self._check_layout(period)
                self._check_traffic(period)
                self._check_changes(period)
        for number, zone in enumerate(self.speed_zones, start=1):
            with inside(f"speed_zone entry {number}"):
                zone.check_span(self.zone)
                self.check_between(StreetChange(between=zone.between, speed_kmh=zone.speed_kmh))
        if self.learning:
            with inside("learning"):
                self._check_learning(self.learning)
        return self

    def check_between(self, change: StreetChange) -> None:
        """Raise ValueError if it names two signals that no street joins, in any period."""
        for signal_id in change.between or ():
            require_known("between", signal_id, self.signals, "signal")
        change.check_links(each for period in (None, *self.periods) for each in self.arterials_in(period).values())

    def _check_learning(self, learning: Learning) -> None:
        streets = {key for period in (None, *self.periods) for key in self.arterials_in(period)}
        for street in learning.outbound:
            require_known("outbound", street, streets, "arterial")
        for number, fix in enumerate(learning.fixes, 1):
            with inside(f"fix {number}"):
                self._check_fix(fix)

    def _check_fix(self, fix: Fix) -> None:
        """While a signal has no approaches, a fix may name one that has yet to be drafted."""
        require_known("period", fix.period, [period.id for period in self.periods], "period")
        require_known("signal", fix.signal, self.signals, "signal")
        if fix.signal and (strangers := fix.pedestrian_calls_ph.keys() - phases_of(self.signals[fix.signal].rings)):
            raise ValueError(f'pedestrian_calls_ph: signal "{fix.signal}" has no phase {min(strangers)}')
        approaches = {each.id: each for period in (None, *self.periods) for each in self.approaches_in(period)}
        if fix.approach in approaches:
            require_known("turn", fix.turn, [turn.id for turn in approaches[fix.approach].turns], "turn")
        elif {each.signal for each in approaches.values()} == self.signals.keys():
            require_known("approach", fix.approach, approaches, "approach")

    def _check_layout(self, holder: "Site | Period") -> None:
        rings = {signal.id: signal.rings for signal in self.listed_signals}
        check_streets(holder.arterials, rings)
        check_approaches(self.approaches_in(holder) if isinstance(holder, Period) else self.approaches, rings)
        self._check_groups(holder.groups)

    def _check_traffic(self, period: Period) -> None:
        turns = {approach.id: [turn.id for turn in approach.turns] for approach in self.approaches_in(period)}
        for approach_id, volumes_vph in period.volumes_vph.items():
            require_known("volumes_vph", approach_id, turns, "approach")
            for turn_id in volumes_vph:
                require_known(f'volumes_vph "{approach_id}"', turn_id, turns[approach_id], "turn")
        for approach_id in period.speeds_kmh:
            require_known("speeds_kmh", approach_id, turns, "approach")
        for signal_id, calls_ph in period.pedestrian_calls_ph.items():
            require_known("pedestrian_calls_ph", signal_id, self.signals, "signal")
            if strangers := calls_ph.keys() - phases_of(self.signals[signal_id].rings):
                raise ValueError(f'pedestrian_calls_ph: signal "{signal_id}" has no phase {min(strangers)}')

    def _check_changes(self, period: Period) -> None:
        for signal_id in period.patterns:
            require_known("patterns", signal_id, self.signals, "signal")
        arterials = self.arterials_in(period)
        for change in period.streets:
            require_known("street.arterial", change.arterial, arterials, "arterial")
            change.check_street(arterials)
            change.check_links(arterials.values())

    def _check_signal(self, signal: SiteSignal) -> None:
        signal.check_complete()
        if self.writes and not signal.spares:
            raise ValueError(f"{self.mode} mode needs spare_patterns, here or in [defaults]")
        if lent := signal.spares.intersection(signal.spares_by_pattern):
            raise ValueError(f"pattern {min(lent)} is a spare, but spares_by_pattern takes it for a base pattern")
        if self.writes and (bare := [base for base in self.base_patterns(signal.id) if not signal.spares_for(base)]):
            raise ValueError(f"a period uses pattern {min(bare)}, which needs spare_patterns or spares_by_pattern")
        if clash := self.base_patterns(signal.id) & signal.spares:
            raise ValueError(f"pattern {min(clash)} is in spare_patterns, but a period uses it as its base pattern")

    def _check_groups(self, groups: Sequence[Group]) -> None:
        if twice := repeated(group.id for group in groups):
            raise ValueError(f'two groups have the id "{twice[0]}"')
        if twice := repeated(signal_id for group in groups for signal_id in group.signals):
            raise ValueError(f'signal "{twice[0]}" is listed twice among the groups')
        for group in groups:
            for signal_id in group.signals:
                require_known(f'group "{group.id}": signals', signal_id, self.signals, "signal")


def _check_lines(signals: Iterable[SiteSignal]) -> None:
    at_place: dict[str, SiteSignal] = {}
    on_line: dict[str, SiteSignal] = {}
    for signal in signals:
        if (other := at_place.setdefault(signal.place, signal)) is not signal:
            raise ValueError(f'signals "{other.id}" and "{signal.id}" have the same address: {signal.place}')
        first = on_line.setdefault(signal.line, signal)
        for key in ("protocol", "baud", "parity", "stop_bits"):
            if getattr(first, key) != getattr(signal, key):
                raise ValueError(f'signals "{first.id}" and "{signal.id}" share {signal.line}, but differ in {key}')
