"""What is remembered of one controller."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from greenband.control.policy.lamps.causes import Misplacement
from greenband.control.policy.states import ControllerState
from greenband.timing.fields import Rings
from greenband_drivers.records import Pattern, Selection, SequenceRow, Tables

MOST_MOVES, MOVES_WITHIN_S = 6, 1800
LONGEST_ASIDE_S = 86_400
_FIRST_ASIDE_S = 3600


@dataclass(frozen=True)
class Aside:
    """Why the controller takes no part in any plan."""

    state: ControllerState
    text: str  # follows the controller's name
    until_s: float | None = None  # or else until `greenband resume`
    stamp: str | None = None  # its command is renewed for as long as the base pattern with this stamp is called
    restoring: bool = False  # its spares are to get back what they held


@dataclass(frozen=True)
class Kept:
    """Someone's timing that was in a spare when Greenband wrote over it."""

    at_s: float  # seconds since 1970
    spare: int
    pattern: Pattern
    row: SequenceRow


@dataclass(frozen=True)
class ControllerMemory:
    place: str | None = None  # the address at which all this was learnt
    tables: Tables | None = None  # as last read
    has_transactions: bool = True
    commands: frozenset[int] | None = None  # those that may be in force by our hand; None if it has never been seen
    transaction: bool = False  # one of ours may be open
    written: frozenset[int] = frozenset()  # the spares that hold our timing
    unsettled: frozenset[int] = frozenset()  # spares that our staging may have changed since they were read
    kept: tuple[Kept, ...] = ()
    moves_s: tuple[float, ...] = ()  # when it was last given a new command
    aside: Aside | None = None
    asides: int = 0  # in a row
    needs_transaction: bool = False  # it has refused a pattern outside one
    misplaced: Misplacement | None = None  # until its greens are seen in their place
    order: Rings | None = None  # seen to run, in patterns that name no sequence row
    selections: Mapping[int, Selection] = field(default_factory=dict)  # by pattern, when it ran that by itself

    # The rest is forgotten at a restart.
    state: ControllerState = ControllerState.READING
    since_s: float = math.inf  # when its present trouble or transition began
    trouble: str | None = None  # as last put on record
    failures: int = 0  # writes in a row
    losses_s: tuple[float, ...] = ()  # when a command of ours went before its lease was out
    edit: str = ""  # the last one to its own timing, in words
    edited_s: float = -math.inf
    quiet_s: float = 0  # for which that edit is left to settle

    @property
    def restoring(self) -> bool:
        return self.aside is not None and self.aside.restoring

    def recent_moves_s(self, now_s: float) -> tuple[float, ...]:
        return tuple(at_s for at_s in self.moves_s if now_s - at_s < MOVES_WITHIN_S)

    def set_aside(self, state: ControllerState, offence: str, now_s: float) -> "ControllerMemory":
        """Each time in a row lasts twice as long: every new try costs its neighbours a transition."""
        length_s = min(_FIRST_ASIDE_S * 2**self.asides, LONGEST_ASIDE_S)
        aside = Aside(state, f"is set aside for a while, because it {offence}", now_s + length_s)
        return replace(self, aside=aside, asides=self.asides + 1, failures=0, losses_s=())


DURABLE = (
    *("place", "tables", "has_transactions", "commands", "transaction"),
    *("written", "unsettled", "kept", "moves_s", "aside", "asides"),
    *("needs_transaction", "misplaced", "order", "selections"),
)
