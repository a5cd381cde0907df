"""What an engineer should know about a plan, that its figures do not show."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from greenband.timing.bands import Timing, measure
from greenband.timing.fields import Rings
from greenband.timing.problem import Problem, Signal

ENDS_EARLY = ": the band runs on a phase that is not coordinated, and may end early: "
SHORT_CROSSINGS = "These splits were already too short for their crossings, and have not been cut: "
_MOST_NAMED = 8
_USEFUL_BAND_S = 3  # a narrower band carries no platoon


def may_end_early(signal: Signal, rings: Rings, movement: Sequence[int]) -> bool:
    """Whether a movement can lose its green before its force-off, at an actuated signal.

    A phase that is not coordinated lasts only if it is on maximum recall to a fixed force-off; or if it is sure to be
    served, and is the last before a barrier that a coordinated phase holds.
    """
    if signal.actuation is None or not set(movement).isdisjoint(signal.coordinated_phases):
        return False
    return not any(_is_held(signal, rings, number) for number in movement)


def _is_held(signal: Signal, rings: Rings, number: int) -> bool:
    assert signal.actuation
    settings = signal.actuation.phases.get(number)
    on_maximum = settings is None or settings.recall == "maximum"
    if on_maximum and signal.actuation.force_offs == "fixed" and (settings is None or settings.max_green_s is None):
        return True
    group = next(group for group in zip(*rings, strict=True) if any(number in order for order in group))
    lasts = {order[-1] for order in group if order}
    always_served = settings is None or settings.recall != "none" or settings.dual_entry
    return always_served and number in lasts and not lasts.isdisjoint(signal.coordinated_phases)


def early_ends(problem: Problem, timing: Timing) -> Iterator[str]:
    """One sentence for each band that runs on such a movement."""
    signals = {signal.id: signal for signal in problem.signals}
    if not any(signal.actuation for signal in problem.signals):
        return
    measured = measure(problem, timing)
    for route in problem.routes():
        stops = zip(route.signals, route.direction.phases, strict=True)
        places = [
            f'phase {"+".join(map(str, movement))} at "{key}"'
            for key, movement in stops
            if may_end_early(signals[key], timing.settings[key].rings, movement)
        ]
        if places and measured[route.key].band.width_s:
            yield f'"{route.arterial}" {route.heading}{ENDS_EARLY}{some_of(places)}.'


def one_way_bands(problem: Problem, timing: Timing) -> Iterator[str]:
    """Where there are volumes, the predicted delay has already weighed the direction that is given up."""
    if problem.has_volumes:
        return
    measured = measure(problem, timing)
    places = []
    for street in (each for each in problem.arterials if each.is_two_way):
        outbound_s, inbound_s = (measured[route.key].band.width_s for route in street.routes())
        if min(outbound_s, inbound_s) < _USEFUL_BAND_S <= max(outbound_s, inbound_s):
            places.append(f'"{street.id}" ({outbound_s:.1f} s outbound, {inbound_s:.1f} s inbound)')
    if places:
        advice = "To share a street's band, give it a target_ratio or a min_band_s each way"
        yield f"These streets have a band only one way, and no volumes to justify it: {some_of(places)}. {advice}."


class ShortSplit(NamedTuple):
    signal: str
    phase: int
    split_s: float
    needed_s: float  # by its crossing and its clearance


def short_splits(problem: Problem) -> list[ShortSplit]:
    """Those that are too short for their crossings, but for the neighbours that are only counted."""
    neighbours = problem.neighbours
    splits = (
        ShortSplit(signal.id, number, phase.split_s, signal.crossings[number].length_s + phase.clearance_s)
        for signal in problem.signals
        for number, phase in sorted(signal.phases.items())
        if number in signal.crossings and signal.id not in neighbours
    )
    return [split for split in splits if split.split_s < split.needed_s - 1e-6]


def short_crossings(problem: Problem) -> Iterator[str]:
    if places := [f'phase {split.phase} at "{split.signal}"' for split in short_splits(problem)]:
        yield f"{SHORT_CROSSINGS}{some_of(places)}." + " A report lists them all." * (len(places) > _MOST_NAMED)


def some_of(places: Sequence[str]) -> str:
    more = len(places) - _MOST_NAMED
    return ", ".join(places[:_MOST_NAMED]) + (f" and {more} more" if more > 0 else "")
