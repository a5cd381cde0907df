"""What is asked of each group at one moment: the site, its period, its overrides and any release, put together."""

import hashlib
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from pydantic_core import to_json

from greenband.files.words import listed
from greenband.site.controllers import SiteSignal
from greenband.site.learning import LearntTraffic
from greenband.site.model import Site
from greenband.site.overrides import Override
from greenband.site.periods import Group, Period, StreetChange
from greenband.timing.approaches import Approach
from greenband.timing.clipping import clipped
from greenband.timing.links import route_approaches, with_link_speeds
from greenband.timing.problem import Arterial
from greenband.timing.rings import Pair

UNGROUPED = "(no group)"


class InForce(NamedTuple):
    period: Period | None
    overrides: tuple[Override, ...] = ()
    learnt: LearntTraffic | None = None


@dataclass(frozen=True)
class GroupSettings:
    """The three digests keep what the operator asks for apart from the traffic. Journals hold them."""

    group: str
    period: Period | None
    signals: Mapping[str, SiteSignal]
    arterials: tuple[Arterial, ...] = ()
    approaches: tuple[Approach, ...] = ()
    learnt: LearntTraffic | None = None  # the streets, the approaches and the signals already have its typical day
    pinned_offsets_s: Mapping[str, int] = field(default_factory=dict)
    pinned_sequences: Mapping[str, tuple[Pair, ...]] = field(default_factory=dict)
    excluded: Mapping[str, str] = field(default_factory=dict)  # by signal: why, in words that follow its name
    overridden: bool = False
    zones: str = ""  # names the changes to its streets that are in force for only some hours of the week
    frozen: bool = False
    forced: bool = False  # an override has chosen the period
    handed_back: str | None = None  # why
    digest: str = ""  # of all that the operator asks for
    streets_digest: str = ""  # of the part that says what a good plan is: no pins, exclusions or hand-backs
    traffic_digest: str = ""  # of the volumes and measured speeds

    def base_pattern(self, signal_id: str) -> int | None:
        return self.period.patterns.get(signal_id, self.period.pattern) if self.period else None

    @property
    def period_id(self) -> str | None:
        return self.period.id if self.period else None

    @property
    def free(self) -> bool:
        return bool(self.period and self.period.free)


def digest_of(*parts: object) -> str:
    return hashlib.sha256(to_json(parts)).hexdigest()[:16]


def group_settings(
    site: Site, in_force: InForce, grouping: str | None = None, released: Collection[str] = ()
) -> dict[str, GroupSettings]:
    """By group. Where two overrides say different things, the later one wins.

    `grouping` names the period whose groups apply, if that is not the one in force. "" stands for the site's own.
    """
    period = in_force.period
    groups = site.groups_in(period) if grouping is None else _groups(site, grouping)
    in_force = in_force._replace(overrides=_recast(site, in_force.overrides, groups))
    traffic = _traffic(site, in_force)
    written = _changed(site.arterials_in(period and period.model_copy(update={"speeds_kmh": {}})).values(), in_force)
    found = {group.id: _settings(group, in_force, traffic, written, released) for group in groups}
    grouped = {signal_id for group in groups for signal_id in group.signals}
    if rest := {signal.id: signal for signal in site.signals.values() if signal.id not in grouped}:
        names = listed([f'"{signal_id}"' for signal_id in rest])
        found[UNGROUPED] = GroupSettings(UNGROUPED, period, rest, handed_back=f"no group holds {names}")
    return found


def grouping_for(site: Site, last: str | None, in_force: InForce) -> str:
    """The period whose groups apply: the one in force, unless that would break up a frozen group."""
    wanted = in_force.period.id if in_force.period else ""
    if last is None:
        return wanted
    groups = _groups(site, last)
    ending = [group for group in groups if group not in site.groups_in(in_force.period)]
    freezes = [entry for entry in _recast(site, in_force.overrides, groups) if entry.freeze]
    return last if any(entry.group in (None, group.id) for entry in freezes for group in ending) else wanted


def signals_by_group(site: Site) -> dict[str, frozenset[str]]:
    """The signals that each group has in any period."""
    found: dict[str, frozenset[str]] = {}
    for group in (group for period in (None, *site.periods) for group in site.groups_in(period)):
        found[group.id] = found.get(group.id, frozenset()).union(group.signals)
    return found


def _groups(site: Site, grouping: str) -> tuple[Group, ...]:
    return site.groups_in(next((period for period in site.periods if period.id == grouping), None))


def _recast(site: Site, overrides: Sequence[Override], groups: Sequence[Group]) -> tuple[Override, ...]:
    """A hand-back or a freeze of another period's group still reaches its signals. A trial is of that group alone."""
    recast = list(overrides)
    for entry in overrides:
        if entry.group and all(group.id != entry.group for group in groups):
            signals = signals_by_group(site).get(entry.group, frozenset())
            if entry.hand_back:
                recast += [Override(signal=key, exclude=True) for key in sorted(signals)]
            elif entry.freeze:
                recast += [Override(freeze=True, group=g.id) for g in groups if signals.intersection(g.signals)]
    return tuple(recast)


class _Traffic(NamedTuple):
    signals: Mapping[str, SiteSignal]
    streets: Sequence[Arterial]
    approaches: Sequence[Approach]


def _traffic(site: Site, in_force: InForce) -> _Traffic:
    """The site's own, under the period's, under what has been learnt."""
    period, learnt = in_force.period, in_force.learnt or LearntTraffic()
    signals = site.signals_in(period)
    for key in learnt.pedestrian_calls_ph.keys() & signals.keys():
        calls_ph = signals[key].pedestrian_calls_ph | dict(learnt.pedestrian_calls_ph[key])
        signals[key] = signals[key].model_copy(update={"pedestrian_calls_ph": calls_ph})
    approaches = learnt.approaches([period.counted(each) if period else each for each in site.approaches_in(period)])
    speeds_kmh = {key: each.typical for key, each in learnt.speeds_kmh.items()}
    streets = with_link_speeds(list(site.arterials_in(period).values()), approaches, speeds_kmh)
    return _Traffic(signals, _changed(streets, in_force), approaches)


def _changed(streets: Iterable[Arterial], in_force: InForce) -> list[Arterial]:
    """With the changes that the period and the overrides make."""
    arterials = {each.id: each for each in streets}
    for change in _street_changes(in_force):
        arterials |= {key: change.applied(each) for key, each in arterials.items() if change.bears_on(each)}
    return list(arterials.values())


def _street_changes(in_force: InForce) -> list[StreetChange]:
    """In the order in which they apply. A speed for some links wins over one for the whole street."""
    changes = (*(in_force.period.streets if in_force.period else ()), *in_force.overrides)
    return sorted(changes, key=lambda change: change.between is not None)


def _with_zone_speeds(
    approaches: tuple[Approach, ...], streets: Sequence[Arterial], zones: Sequence[StreetChange]
) -> tuple[Approach, ...]:
    """The delay model must drive a zone's links as the bands do, whatever was measured there."""
    along, speeds_kmh = route_approaches(streets, approaches) if zones else {}, {}
    for zone, street in ((zone, street) for zone in zones for street in streets):
        for route in street.routes():
            for link in zone.links(route.signals):
                if approach := along[route.key][link + 1]:
                    speeds_kmh[approach.id] = route.direction.speeds_kmh[link]
    return tuple(a.model_copy(update={"speed_kmh": speeds_kmh[a.id]}) if a.id in speeds_kmh else a for a in approaches)


def _settings(
    group: Group,
    in_force: InForce,
    traffic: _Traffic,
    written: Sequence[Arterial],
    released: Collection[str],
) -> GroupSettings:
    """The streets are given twice: with the traffic's speeds, and as the operator wrote them."""
    (period, overrides, learnt), measured = in_force, traffic.streets
    signals = {signal_id: traffic.signals[signal_id] for signal_id in group.signals}
    streets = tuple(part for arterial in measured for part in clipped(arterial, signals))
    approaches = tuple(each for each in traffic.approaches if each.signal in signals)
    our_streets = [arterial for arterial in measured if len(signals.keys() & arterial.signals) > 1]
    changes = [each for each in _street_changes(in_force) if any(map(each.bears_on, our_streets))]
    approaches = _with_zone_speeds(approaches, streets, [each for each in changes if each.between])
    street_overrides = [entry for entry in overrides if entry in changes]
    own = [(entry.signal, entry) for entry in overrides if entry.signal and entry.signal in signals]
    general = [entry for entry in overrides if entry.group in (None, group.id)]
    offsets_s = {signal_id: entry.offset_s for signal_id, entry in own if entry.offset_s is not None}
    sequences = {signal_id: entry.sequence for signal_id, entry in own if entry.sequence}
    excluded = {signal_id: "is excluded by an override" for signal_id, entry in own if entry.exclude}
    handed_back = None
    if all(signal_id in released for signal_id in signals):
        handed_back = "the group is released"
    else:
        excluded |= {signal_id: "was released by an operator" for signal_id in signals if signal_id in released}
        if any(entry.hand_back for entry in general):
            handed_back = "an override hands the group back"
        elif any(entry.trial for entry in general):
            handed_back = "in the trial, today is a day of the agency's own timing"

    # Only keys that are set are digested, so that an upgrade with new optional keys changes no plan.
    freedoms = [(s.id, s.offset_reference, s.swappable, s.locked) for s in signals.values()]
    asked = [part.model_dump(exclude_defaults=True) for arterial in written for part in clipped(arterial, signals)]
    other_speeds = streets if measured != written else ()
    return GroupSettings(
        group=group.id,
        period=period,
        signals=signals,
        arterials=streets,
        approaches=approaches,
        learnt=learnt,
        pinned_offsets_s=offsets_s,
        pinned_sequences=sequences,
        excluded=excluded,
        overridden=bool(own or street_overrides),
        zones="; ".join(entry.reason or entry.describe() for entry in street_overrides if entry.is_weekly),
        frozen=any(entry.freeze for entry in general),
        forced=any(entry.period for entry in overrides),
        handed_back=handed_back,
        digest=digest_of(freedoms, asked, offsets_s, sequences, sorted(excluded), bool(handed_back)),
        streets_digest=digest_of(freedoms, asked),
        traffic_digest=digest_of([each.model_dump(exclude_defaults=True) for each in (*approaches, *other_speeds)]),
    )
