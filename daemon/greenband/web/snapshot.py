"""All that the web pages may know of one pass. Nothing in it changes, so another thread can read it at leisure."""

import time
from collections.abc import Mapping
from dataclasses import dataclass, field

from greenband.control.status.bands import Shown
from greenband.control.status.model import DaemonStatus
from greenband.site.model import Site

_MISSED_POLLS = 2
_GRACE_S = 30


@dataclass(frozen=True)
class Snapshot:
    status: DaemonStatus
    site: Site
    timings: Mapping[str, tuple[Shown, ...]]  # by group
    hung: bool
    taken_s: float = field(default_factory=time.monotonic)

    def ailment(self) -> str | None:
        """Why the daemon itself is not well. Trouble in the field is an alarm, which a restart would not mend."""
        age_s = time.monotonic() - self.taken_s
        if not self.status.running:
            return "The daemon is stopping."
        if age_s > _MISSED_POLLS * self.site.control.poll_s + _GRACE_S:
            return f"The control loop has not finished a pass for {age_s:.0f} s."
        return "A read, a write or a search has hung." if self.hung else None
