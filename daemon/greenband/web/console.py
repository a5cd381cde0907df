"""What the pages share: the latest snapshot, and the things that are too slow to work out for every request."""

import threading
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

from greenband.control.journal import LOGGER
from greenband.control.policy.state import PendingPlan
from greenband.control.state_folder import StateFolder
from greenband.control.status.model import DaemonStatus
from greenband.control.status.publishing import Details
from greenband.web.review import Proposed, Review, proposed, review_in_child
from greenband.web.snapshot import Snapshot
from greenband.web.streets import Drawing, NamedStreet, Streets, as_drawn, draw, units_of

_Value = TypeVar("_Value")
_MOST_DRAWINGS, _MOST_REVIEWS, _MOST_ANSWERS = 12, 6, 8


class Latest:
    """The last few values, each kept for as long as it is asked for with equal inputs."""

    def __init__(self, most: int) -> None:
        self._most, self._lock = most, threading.Lock()
        self._kept: dict[Hashable, tuple[object, Any]] = {}

    def get(self, key: Hashable, inputs: object, make: Callable[[], _Value]) -> _Value:
        kept = self._kept.get(key)
        value: _Value = kept[1] if kept and kept[0] == inputs else make()
        with self._lock:
            self._kept.pop(key, None)
            self._kept[key] = inputs, value
            if len(self._kept) > self._most:
                del self._kept[next(iter(self._kept))]
        return value


class Reviewing:
    """A review that is being made in the background. They take turns, so that there is only one child at a time."""

    _turn = threading.Lock()

    def __init__(self, proposal: Proposed, reviewer: Callable[[Proposed], Review]) -> None:
        self.review: Review | None = None
        self.ended = threading.Event()
        threading.Thread(target=self._run, args=(proposal, reviewer), name="review", daemon=True).start()

    def _run(self, proposal: Proposed, reviewer: Callable[[Proposed], Review]) -> None:
        try:
            with self._turn:
                self.review = reviewer(proposal)
        except Exception:
            LOGGER.warning("The console could not work out what a waiting plan changes.", exc_info=True)
        finally:
            self.ended.set()


class Console:
    """The control loop calls `take`. Everything else is called on the servers' threads."""

    def __init__(self, folder: StateFolder) -> None:
        self.folder, self.reviewer = folder, review_in_child
        self.snapshot: Snapshot | None = None
        self.answers = Latest(_MOST_ANSWERS)  # what was sent since the last pass
        self._streets: Streets | None = None
        self._drawings, self._reviews = Latest(_MOST_DRAWINGS), Latest(_MOST_REVIEWS)

    def take(self, status: DaemonStatus, details: Details) -> None:
        self.snapshot = Snapshot(status, details.site, details.timings, details.snapshots, details.hung)
        self.answers = Latest(_MOST_ANSWERS)

    def streets(self, snapshot: Snapshot) -> Streets:
        streets, period_id = self._streets, snapshot.status.period.id
        if not (streets and streets.site is snapshot.site and streets.period_id == period_id):
            streets = self._streets = Streets(snapshot.site, period_id)
        return streets

    def drawing(self, snapshot: Snapshot, street: NamedStreet, group: str) -> Drawing:
        timings = [as_drawn(each) for each in snapshot.timings.get(group, ())]
        units = units_of(snapshot.site)
        return self._drawings.get((street.name, group), (timings, units), lambda: draw(street, timings, units))

    def reviewing(self, snapshot: Snapshot, pending: PendingPlan) -> Reviewing | None:
        """None for a plan with no offsets of its own, such as free running."""
        proposal = proposed(snapshot.readings[pending.group], pending)
        return proposal and self._reviews.get(pending.id, proposal, lambda: Reviewing(proposal, self.reviewer))
