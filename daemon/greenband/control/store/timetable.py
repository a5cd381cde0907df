"""Following the schedule, the overrides file and a release through time, and saying when what is asked changes."""

import math

from greenband.control.policy.events import Asked, Wishes
from greenband.control.state_folder import StateFolder
from greenband.control.store.overrides import OverridesWatch
from greenband.site.load import Config
from greenband.site.schedule import Schedule, Span


class Timetable:
    def __init__(self, config: Config, folder: StateFolder) -> None:
        """Raises InputError if there are no usable overrides."""
        self._site, self._folder = config.site, folder
        self.overrides = OverridesWatch(config, folder.good_overrides)
        self._schedule = Schedule(self._site, self.overrides.entries)
        self.released = folder.released.exists()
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

    def news(self, utc_s: float) -> Asked | None:
        """What is asked, if the last answer is out of date, as it is too if the clock has stepped well back."""
        site = self._site
        if self._valid_from_s - site.control.max_clock_error_s <= utc_s < self.next_change_s:
            return None
        (span, following), coming = self.spans(utc_s), None
        edges_s = [edge_s for entry in self.overrides.entries for edge_s in entry.edges_s(utc_s, site.zone)]
        edges_s.append(span.end_s)
        if following:
            edges_s.append(near_s := following.start_s - site.control.ahead_s)
            coming = self._wishes(following, following.start_s) if utc_s >= near_s else None
        self._valid_from_s, self.next_change_s = utc_s, min(edge_s for edge_s in edges_s if edge_s > utc_s)
        return Asked(site, self._wishes(span, utc_s), coming, self.released)

    def _wishes(self, span: Span, utc_s: float) -> Wishes:
        return Wishes(span.period, tuple(e for e in self.overrides.entries if e.applies_at(utc_s, self._site.zone)))
