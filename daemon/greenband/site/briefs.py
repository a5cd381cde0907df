"""What the operator asks of each group at one moment: the site, its period and its overrides, put together."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from pydantic_core import to_json

from greenband.files.words import listed
from greenband.site.controllers import SiteSignal
from greenband.site.model import Site
from greenband.site.overrides import Override
from greenband.site.periods import Group, Period
from greenband.timing.approaches import Approach
from greenband.timing.clipping import clipped
from greenband.timing.problem import Arterial
from greenband.timing.rings import Pair

UNGROUPED = "(no group)"


@dataclass(frozen=True)
class Brief:
    group: str
    period: Period | None
    signals: Mapping[str, SiteSignal]
    arterials: tuple[Arterial, ...] = ()
    approaches: tuple[Approach, ...] = ()
    pinned_offsets_s: Mapping[str, int] = field(default_factory=dict)
    pinned_sequences: Mapping[str, tuple[Pair, ...]] = field(default_factory=dict)
    excluded: frozenset[str] = frozenset()
    overridden: bool = False
    frozen: bool = False
    handed_back: str | None = None  # why
    digest: str = ""  # changes when the operator asks for something else
    traffic_digest: str = ""  # apart from that: other volumes alone are no reason to change a plan at any cost

    def base_pattern(self, signal_id: str) -> int | None:
        return self.period.patterns.get(signal_id, self.period.pattern) if self.period else None

    @property
    def free(self) -> bool:
        return bool(self.period and self.period.free)


def digest_of(*parts: object) -> str:
    return hashlib.sha256(to_json(parts)).hexdigest()[:16]


def briefs(site: Site, period: Period | None, overrides: Sequence[Override], released: bool = False) -> list[Brief]:
    """One for each group, given the overrides in force. Where two say different things, the later one wins."""
    arterials = site.arterials_in(period)
    for change in (*(period.streets if period else ()), *overrides):
        if change.arterial and change.arterial in arterials:  # an override may name another period's street
            arterials[change.arterial] = change.applied(arterials[change.arterial])
    groups = site.groups_in(period)
    found = [_brief(site, group, period, list(arterials.values()), overrides, released) for group in groups]
    grouped = {signal_id for group in groups for signal_id in group.signals}
    if rest := {signal.id: signal for signal in site.signals.values() if signal.id not in grouped}:
        names = listed([f'"{signal_id}"' for signal_id in rest])
        found.append(Brief(UNGROUPED, period, rest, handed_back=f"no group holds {names}"))
    return found


def _brief(
    site: Site,
    group: Group,
    period: Period | None,
    arterials: Sequence[Arterial],
    overrides: Sequence[Override],
    released: bool,
) -> Brief:
    every_signal = site.signals_in(period)
    signals = {signal_id: every_signal[signal_id] for signal_id in group.signals}
    streets = tuple(part for arterial in arterials for part in clipped(arterial, signals))
    own_approaches = (each for each in site.approaches_in(period) if each.signal in signals)
    approaches = tuple(period.counted(each) if period else each for each in own_approaches)
    ours = {arterial.id for arterial in arterials if len(signals.keys() & arterial.signals) > 1}
    own = [(entry.signal, entry) for entry in overrides if entry.signal and entry.signal in signals]
    general = [entry for entry in overrides if entry.group in (None, group.id)]
    offsets_s = {signal_id: entry.offset_s for signal_id, entry in own if entry.offset_s is not None}
    sequences = {signal_id: entry.sequence for signal_id, entry in own if entry.sequence}
    excluded = frozenset(signal_id for signal_id, entry in own if entry.exclude)
    handed_back = None
    if released:
        handed_back = "it was released, until `greenband resume`"
    elif any(entry.hand_back for entry in general):
        handed_back = "an override hands it back"
    elif any(entry.trial for entry in general):
        handed_back = "in the trial, today is a day of the agency's own timing"
    freedoms = [(s.id, s.offset_reference, s.swappable, s.locked) for s in signals.values()]
    # Only keys that are set are digested, so that a release with new optional keys does not cause a push.
    wishes = [street.model_dump(exclude_defaults=True) for street in streets]
    return Brief(
        group=group.id,
        period=period,
        signals=signals,
        arterials=streets,
        approaches=approaches,
        pinned_offsets_s=offsets_s,
        pinned_sequences=sequences,
        excluded=excluded,
        overridden=bool(own) or any(entry.arterial in ours for entry in overrides),
        frozen=any(entry.freeze for entry in general),
        handed_back=handed_back,
        digest=digest_of(freedoms, wishes, offsets_s, sequences, sorted(excluded), bool(handed_back)),
        traffic_digest=digest_of([approach.model_dump(exclude_defaults=True) for approach in approaches]),
    )
