"""What the nightly work leaves for the daemon, and how that becomes each period's traffic under the site's fixes."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from datetime import date
from pathlib import Path
from typing import Literal, NamedTuple

from pydantic import AwareDatetime, Field, ValidationError

from greenband.control.state_folder import StateFolder
from greenband.control.status.learning import FailedDetector, PlanCheck, Source
from greenband.site.learning import Daily, Fix, Learning, LearntTraffic
from greenband.site.model import Site
from greenband.site.periods import Period
from greenband.timing.approaches import Approach, check_approaches, served
from greenband.timing.fields import Model

Quantity = Literal["volume", "speed", "pedestrian calls"]


class Place(NamedTuple):
    """What a value is of: a turn's volume, the speed of the link that ends at an approach, or a phase's calls."""

    quantity: Quantity
    signal: str
    approach: str | None = None
    turn: str | None = None
    phase: int | None = None


class LearntValue(NamedTuple):
    place: Place
    typical: float
    by_day: tuple[float, ...]  # on each of the period's days. Empty for a value that is carried over from earlier ones
    basis: str
    reason: str
    uncertainty: float | None  # a standard deviation, as a share. None for a guess
    day: date  # the last that it rests on


class LearntPeriod(Model):
    id: str | None
    days: tuple[date, ...]
    source: Source = "site file"  # until there are days enough
    drafted: tuple[Approach, ...] = ()
    values: tuple[LearntValue, ...] = ()
    warnings: tuple[str, ...] = ()
    assumptions: tuple[str, ...] = ()  # of the drafted approaches
    drifts: dict[str, str] = Field(default_factory=dict)  # by group: how two days running differed from the model


class LearntSignal(Model):
    channels: tuple[int, ...]
    layout: str  # a digest of its detectors and its approaches
    logged_until: AwareDatetime | None


class Learnt(Model):
    format: Literal[1] = 1
    made_at: AwareDatetime | None = None
    site: str = ""  # a digest of the site that it was made for
    periods: tuple[LearntPeriod, ...] = ()
    signals: dict[str, LearntSignal] = Field(default_factory=dict)
    failed: tuple[FailedDetector, ...] = ()
    checks: tuple[PlanCheck, ...] = ()
    notes: tuple[str, ...] = ()
    faults: tuple[str, ...] = ()  # that keep it from learning

    def period(self, period_id: str | None) -> LearntPeriod:
        return next((each for each in self.periods if each.id == period_id), LearntPeriod(id=period_id, days=()))


class NightJob(NamedTuple):
    site: Site
    learning: Learning
    site_folder: Path
    state_path: Path
    utc_s: float
    digest: str  # of the site and its detector table


def learnt_path(folder: StateFolder) -> Path:
    return folder.path / "learnt.json"


def read_learnt(folder: StateFolder, site: Site | None = None) -> Learnt:
    """A file that is missing or damaged holds nothing. The next night makes it again.

    It is not read for a site that does not ask for learning.
    """
    with suppress(OSError, ValidationError):
        if site is None or site.learning_in_use:
            return Learnt.model_validate_json(learnt_path(folder).read_bytes())
    return Learnt()


def learnt_traffic(site: Site, learnt: Learnt) -> dict[str | None, LearntTraffic]:
    """By period. It is empty unless the site asks for learning."""
    if not site.learning_in_use:
        return {}
    ids = {period.id if period else None: period for period in site.periods_with_traffic}
    return {key: period_traffic(site, period, learnt.period(key), learnt.failed) for key, period in ids.items()}


def period_traffic(
    site: Site, period: Period | None, learnt: LearntPeriod, failed: Iterable[FailedDetector] = ()
) -> LearntTraffic:
    """The site may have been edited since the night. Whatever no longer fits it is passed over."""
    fixes = fixes_in(site, learnt.id)
    turned_off = [fix for fix in fixes if not fix.gives_values]
    drafted = _fitting_drafts(site, period, learnt.drafted, turned_off)
    approaches = {each.id: each for each in (*site.approaches_in(period), *drafted)}
    values = {
        each.place: Daily(each.typical, each.by_day)
        for each in learnt.values
        if not any(covers(fix, each.place) for fix in turned_off)
    }
    values |= {place: Daily(value) for fix in fixes for place, value in fixed_values(fix, approaches.values())}

    volumes_vph, speeds_kmh = {}, {}
    calls_ph: defaultdict[str, dict[int, float]] = defaultdict(dict)
    for place, value in values.items():
        if place.phase:
            calls_ph[place.signal][place.phase] = value.typical
        elif place.approach in approaches and place.turn:
            volumes_vph[approaches[place.approach].id, place.turn] = value
        elif place.approach in approaches:
            speeds_kmh[approaches[place.approach].id] = value
    on_recall: defaultdict[str, frozenset[int]] = defaultdict(frozenset)
    for each in failed:
        on_recall[each.signal] |= {each.on_recall} if each.on_recall else set()
    days = len(learnt.days) if learnt.values else 0
    return LearntTraffic(days, drafted, volumes_vph, speeds_kmh, dict(calls_ph), dict(on_recall))


def fixes_in(site: Site, period_id: str | None) -> list[Fix]:
    return [fix for fix in (site.learning.fixes if site.learning else ()) if fix.period in (None, period_id)]


def covers(fix: Fix, place: Place) -> bool:
    return (
        fix.signal in (None, place.signal) and fix.approach in (None, place.approach) and fix.turn in (None, place.turn)
    )


def fixed_values(fix: Fix, approaches: Iterable[Approach]) -> Iterator[tuple[Place, float]]:
    for approach in (each for each in approaches if each.id == fix.approach):
        if fix.volume_vph is not None and any(turn.id == fix.turn for turn in approach.turns):
            yield Place("volume", approach.signal, approach.id, fix.turn), fix.volume_vph
        if fix.speed_kmh:
            yield Place("speed", approach.signal, approach.id), fix.speed_kmh
    for phase, calls_ph in fix.pedestrian_calls_ph.items():
        yield Place("pedestrian calls", fix.signal or "", phase=phase), calls_ph


def _fitting_drafts(
    site: Site, period: Period | None, drafted: Sequence[Approach], turned_off: Sequence[Fix]
) -> tuple[Approach, ...]:
    """Those of signals that still have no approaches of their own."""
    own, rings = site.approaches_in(period), {key: signal.rings for key, signal in site.signals.items()}
    bare = rings.keys() - {each.signal for each in own}
    wanted = [
        each
        for each in drafted
        if each.signal in bare and not any(covers(fix, Place("speed", each.signal, each.id)) for fix in turned_off)
    ]
    fitting = tuple(each for each in served([*own, *wanted], rings) if each.signal in bare) if wanted else ()
    try:
        check_approaches([*own, *fitting], rings)
    except ValueError:
        return ()
    return fitting
