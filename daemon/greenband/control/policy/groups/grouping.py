"""Which groups are in force, and what is asked of each. A freeze keeps its group together from period to period."""

from collections.abc import Sequence

from greenband.site.briefs import Brief, briefs
from greenband.site.model import Site
from greenband.site.overrides import Override
from greenband.site.periods import Group, Period


def grouping_for(site: Site, last: str | None, period: Period | None, active: Sequence[Override]) -> str:
    """The period whose groups apply: this one, unless that would break up a frozen group of the last grouping."""
    wanted = period.id if period else ""
    if last is None:
        return wanted
    groups = _groups(site, last)
    ending = [group for group in groups if group not in site.groups_in(period)]
    freezes = [entry for entry in _recast(site, active, groups) if entry.freeze]
    return last if any(entry.group in (None, group.id) for entry in freezes for group in ending) else wanted


def briefs_under(
    site: Site, grouping: str, period: Period | None, active: Sequence[Override], released: bool
) -> dict[str, Brief]:
    groups = _groups(site, grouping)
    regrouped = site.model_copy(update={"groups": groups}), period and period.model_copy(update={"groups": groups})
    return {brief.group: brief for brief in briefs(*regrouped, _recast(site, active, groups), released)}


def _groups(site: Site, grouping: str) -> tuple[Group, ...]:
    return site.groups_in(next((period for period in site.periods if period.id == grouping), None))


def _recast(site: Site, active: Sequence[Override], groups: Sequence[Group]) -> list[Override]:
    """With overrides that name some other grouping's group made to reach its signals under this one."""
    every = [group for period in (None, *site.periods) for group in site.groups_in(period)]
    recast = list(active)
    for entry in active:
        if entry.group and all(group.id != entry.group for group in groups):
            signals = {key for group in every if group.id == entry.group for key in group.signals}
            if entry.hands_back:
                recast += [Override(signal=key, exclude=True) for key in sorted(signals)]
            elif entry.freeze:
                recast += [Override(freeze=True, group=g.id) for g in groups if signals.intersection(g.signals)]
    return recast
