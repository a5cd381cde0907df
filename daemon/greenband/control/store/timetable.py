"""What the operator wants now and next: the schedule, the overrides and a release, followed through time."""

import math
from collections.abc import Sequence

from greenband.control.state_folder import StateFolder
from greenband.control.store.history import Log
from greenband.control.store.overrides import OverridesWatch
from greenband.site.briefs import Brief, briefs
from greenband.site.load import Config
from greenband.site.overrides import Override
from greenband.site.periods import Group, Period
from greenband.site.schedule import Schedule, Span

_GROUPING = "grouping"  # in the journal: the period whose groups are in force


class Agenda:
    def __init__(self, config: Config, folder: StateFolder) -> None:
        """Raises InputError if there are no usable overrides."""
        self._site, self._folder = config.site, folder
        self.overrides = OverridesWatch(config, folder.good_overrides)
        self._schedule = Schedule(self._site, self.overrides.entries)
        self.released = folder.released.exists()
        self.briefs: list[Brief] = []
        self.coming: list[Brief] = []  # those of the next period, once it is near
        self._active: list[Override] = []
        self._grouped_by: Period | None = None
        self._valid_from_s = math.inf
        self.next_change_s = -math.inf  # seconds since 1970

    def look(self) -> bool:
        """True if the operator has changed something."""
        released = self._folder.released.exists()
        if not self.overrides.look() and released == self.released:
            return False
        self._schedule = Schedule(self._site, self.overrides.entries)
        self.released, self.next_change_s = released, -math.inf
        return True

    def spans(self, utc_s: float) -> tuple[Span, Span | None]:
        return self._schedule.now_and_next(utc_s)

    def advance(self, utc_s: float, log: Log) -> None:
        """Work out the briefs again if they are out of date, as they are too if the clock has stepped well back."""
        if self._valid_from_s - self._site.control.max_clock_error_s <= utc_s < self.next_change_s:
            return
        site, (span, following) = self._site, self.spans(utc_s)
        active = self._active_at(utc_s)
        for verb, entries, others in (("ended", self._active, active), ("is in force", active, self._active)):
            for entry in entries:
                if entry not in others:
                    log.note("event", "", f"An override {verb}: {entry.describe()}. {entry.reason}".strip())
        if not self.briefs:
            name = (log.journal.recall(_GROUPING) or {"period": span.period and span.period.id})["period"]
            self._grouped_by = next((period for period in site.periods if period.id == name), None)
        self._grouped_by = self._grouping(span.period, active)
        log.notes("event", [], {_GROUPING: {"period": self._grouped_by and self._grouped_by.id}})
        self._active, self.briefs = active, self._briefs(span.period, active)
        self.coming = []
        edges_s = [span.end_s, *(edge_s for entry in self.overrides.entries for edge_s in entry.span_s(site.zone))]
        if following:
            edges_s.append(near_s := following.start_s - site.control.ahead_s)
            if utc_s >= near_s:
                self.coming = self._briefs(following.period, self._active_at(following.start_s))
        self._valid_from_s, self.next_change_s = utc_s, min(edge_s for edge_s in edges_s if edge_s > utc_s)

    def _briefs(self, period: Period | None, active: list[Override]) -> list[Brief]:
        groups = self._site.groups_in(self._grouping(period, active))
        site = self._site.model_copy(update={"groups": groups})
        active = self._recast(active, groups)
        return briefs(site, period and period.model_copy(update={"groups": groups}), active, self.released)

    def _recast(self, active: list[Override], groups: Sequence[Group]) -> list[Override]:
        """With overrides that name some other grouping's group made to reach its signals under this one."""
        every = [group for period in (None, *self._site.periods) for group in self._site.groups_in(period)]
        recast = list(active)
        for entry in active:
            if entry.group and all(group.id != entry.group for group in groups):
                signals = {key for group in every if group.id == entry.group for key in group.signals}
                if entry.hand_back:
                    recast += [Override(signal=key, exclude=True) for key in sorted(signals)]
                elif entry.freeze:
                    recast += [Override(freeze=True, group=g.id) for g in groups if signals.intersection(g.signals)]
        return recast

    def _grouping(self, period: Period | None, active: list[Override]) -> Period | None:
        """The period whose groups apply: this one, unless that would break up a group whose plan is frozen."""
        groups = self._site.groups_in(self._grouped_by)
        ending = [group for group in groups if group not in self._site.groups_in(period)]
        freezes = [entry for entry in self._recast(active, groups) if entry.freeze]
        frozen = any(entry.group in (None, group.id) for entry in freezes for group in ending)
        return self._grouped_by if frozen else period

    def _active_at(self, utc_s: float) -> list[Override]:
        spans_s = ((entry, *entry.span_s(self._site.zone)) for entry in self.overrides.entries)
        return [entry for entry, start_s, end_s in spans_s if start_s <= utc_s < end_s]
