"""What the coordinator hands to the rings: one running of a barrier group, with a time for each phase."""

from typing import NamedTuple


class Turn(NamedTuple):
    """One phase's chance of a green."""

    phase: int
    start_ms: int  # if every phase before it runs to its force-off
    force_off_ms: int  # never, in a preemption or when running free on traffic
    longest_ms: int  # of its green, however early it starts
    held: bool  # it needs no call and never gaps out: a coordinated phase, or a preemption's
    mode: int = 0  # splitMode, which may put it on recall


class Leg(NamedTuple):
    """The rings may start a leg early. They finish it by `end_ms`, unless a minimum or a crossing holds them."""

    start_ms: int
    end_ms: int
    rings: list[list[Turn]]
    rest_until_ms: int = 0  # greens that would only carry on into it stay in the leg before until then
    binding: bool = False  # it is entered although it may have no phase, as in flash
