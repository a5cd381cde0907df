"""What the operator wants now and next: the schedule, the overrides and a release, followed through time."""

import math

from greenband.control.log import Log
from greenband.control.state_folder import StateFolder
from greenband.control.watch import OverridesWatch
from greenband.site.briefs import Brief, briefs
from greenband.site.load import Config
from greenband.site.overrides import Override
from greenband.site.schedule import Schedule, Span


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
        """Work out the briefs again if they are out of date, as they are too if the clock has stepped back."""
        if self._valid_from_s <= utc_s < self.next_change_s:
            return
        site, (span, following) = self._site, self.spans(utc_s)
        active = self._active_at(utc_s)
        for verb, entries, others in (("ended", self._active, active), ("is in force", active, self._active)):
            for entry in entries:
                if entry not in others:
                    log.note("event", "", f"An override {verb}: {entry.describe()}. {entry.reason}".strip())
        self._active, self.briefs = active, briefs(site, span.period, active, self.released)
        self.coming = []
        edges_s = [span.end_s, *(edge_s for entry in self.overrides.entries for edge_s in entry.span_s(site.zone))]
        if following:
            edges_s.append(near_s := following.start_s - site.control.ahead_s)
            if utc_s >= near_s:
                self.coming = briefs(site, following.period, self._active_at(following.start_s), self.released)
        self._valid_from_s, self.next_change_s = utc_s, min(edge_s for edge_s in edges_s if edge_s > utc_s)

    def _active_at(self, utc_s: float) -> list[Override]:
        spans_s = ((entry, *entry.span_s(self._site.zone)) for entry in self.overrides.entries)
        return [entry for entry, start_s, end_s in spans_s if start_s <= utc_s < end_s]
