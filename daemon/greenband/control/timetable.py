"""Following the schedule and overrides.toml through time, and saying when what they ask for changes."""

import math
from collections.abc import Mapping
from contextlib import suppress

from greenband.control.policy.events import Scheduled
from greenband.control.state_folder import StateFolder
from greenband.files.errors import InputError
from greenband.files.text import read_text, write_text
from greenband.site.group_settings import InForce
from greenband.site.learning import LearntTraffic
from greenband.site.load import Config, overrides_text
from greenband.site.overrides import Override, applying_at, parse_overrides, with_speed_zones
from greenband.site.schedule import Schedule, Span

_CHECKS_AT_A_FILE, _CHECKS_AT_NOTHING = 2, 5  # an editor empties or removes the file on its way to saving it


class Timetable:
    """While overrides.toml is broken, its last good version stays in force, across restarts too."""

    def __init__(self, config: Config, folder: StateFolder) -> None:
        """Raises InputError if the file is broken and no good version is known."""
        self._path, self._site, self._good_copy = config.overrides_path, config.site, folder.good_overrides
        self.fault: str | None = None  # of the file
        self._signature, self._checks = self._stat(), _CHECKS_AT_NOTHING
        self._unsaved: str | None = None
        self._valid_from_s = math.inf
        self.use_traffic({})
        if error := self._read():
            try:
                self._use(parse_overrides(read_text(self._good_copy), self._good_copy, self._site))
            except InputError:
                raise error from None

    def use_traffic(self, learnt: Mapping[str | None, LearntTraffic]) -> None:
        self._learnt = learnt
        self.next_change_s = -math.inf  # seconds since 1970

    def check_overrides(self) -> bool:
        """Read the file once it has changed and then stayed as it is. True if it was read."""
        if (signature := self._stat()) != self._signature:
            self._signature, self._checks = signature, 0
        self._checks += 1
        if is_due := self._checks == (_CHECKS_AT_A_FILE if signature and signature[0] else _CHECKS_AT_NOTHING):
            self._read()
        self._save()
        return is_due

    def news(self, utc_s: float) -> Scheduled | None:
        """What is asked, if the last answer is out of date, as it is too if the clock has stepped well back."""
        site = self._site
        if self._valid_from_s - site.control.max_clock_error_s <= utc_s < self.next_change_s:
            return None
        (span, following), coming = self.schedule.now_and_next(utc_s), None
        entries = with_speed_zones(site, self.overrides)
        edges_s = [edge_s for entry in entries for edge_s in entry.edges_s(utc_s, site)]
        edges_s.append(span.end_s)
        if following:
            edges_s.append(near_s := following.start_s - site.control.ahead_s)
            coming = self._in_force(following, following.start_s) if utc_s >= near_s else None
        self._valid_from_s, self.next_change_s = utc_s, min(edge_s for edge_s in edges_s if edge_s > utc_s)
        return Scheduled(site, self._in_force(span, utc_s), coming)

    def _in_force(self, span: Span, utc_s: float) -> InForce:
        overrides = applying_at(utc_s, self._site, self.overrides)
        return InForce(span.period, overrides, self._learnt.get(span.period.id if span.period else None))

    def _use(self, overrides: tuple[Override, ...]) -> None:
        self.overrides, self.schedule, self.next_change_s = overrides, Schedule(self._site, overrides), -math.inf

    def _read(self) -> InputError | None:
        try:
            text = overrides_text(self._path)
            self._use(parse_overrides(text, self._path, self._site))
        except InputError as error:
            self.fault = "; ".join(error.faults)
            return error
        self.fault, self._unsaved = None, text
        self._save()
        return None

    def _save(self) -> None:
        if self._unsaved is not None:
            with suppress(OSError):  # tried again at every check
                write_text(self._good_copy, self._unsaved)
                self._unsaved = None

    def _stat(self) -> tuple[int, ...] | None:
        try:
            stat = self._path.stat()
        except OSError:
            return None
        return stat.st_size, stat.st_mtime_ns, stat.st_ctime_ns, stat.st_ino
