"""The delay at a stop bar, by the input-output method (Sharma, Bullock and Bonneson, 2007).

Each vehicle that an advance detector sees drives on to the stop bar at a steady speed. It leaves in its turn, once
the green has begun, and its delay is the time between the two. Each cycle starts with no queue, so that a detector
that counts too many cannot build one that never clears.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from greenband.events.codes import Integers

_SPEED_M_S = 15.0  # 54 km/h, or 34 mph
_USUAL_TRAVEL_MS = 5000  # from a detector whose setback is not in the table
_HEADWAY_MS = 2000  # in a lane, as a queue leaves
_PLATOON, _PLATOON_MS = 10, 16_000  # so many vehicles in one lane seldom follow each other in less time
_START_UP_MS = 2000  # lost at the start of the green
_UNUSED_YELLOW_MS = 2000  # at its end
_LONGEST_RED_MS = 300_000  # a phase that is skipped for longer had nobody waiting: they turned on red, or gave way


class Advance(NamedTuple):
    """One channel."""

    arrivals_ms: Integers
    setback_m: float | None


class Delays(NamedTuple):
    """For each cycle."""

    vehicles: NDArray[np.int32]
    delay_s: NDArray[np.float32]  # of all of them together


def delays(detectors: Sequence[Advance], red_ms: Integers, green_ms: Integers, end_ms: Integers) -> Delays:
    """The times are those at which each cycle's red and green began, and its yellow ended."""
    opens_ms, closes_ms = green_ms + _START_UP_MS, end_ms - _UNUSED_YELLOW_MS
    arrives_ms = np.sort(np.concatenate([np.empty(0, np.int64), *map(_at_stop_bar_ms, detectors)]))
    cycle = np.searchsorted(red_ms - _UNUSED_YELLOW_MS, arrives_ms, "right") - 1
    is_timed = (green_ms - red_ms <= _LONGEST_RED_MS) & (opens_ms < closes_ms)
    # The entry that is added is for the vehicles that came before the first cycle.
    is_served = arrives_ms < np.append(np.where(is_timed, closes_ms, 0), 0)[cycle]
    arrives_ms, cycle = arrives_ms[is_served], cycle[is_served]

    vehicles = np.bincount(cycle, minlength=len(red_ms))
    lanes = max(sum(map(_lanes, detectors)), 1)
    # Every vehicle is served by its own green, if need be at a shorter headway.
    headway_ms = np.minimum(_HEADWAY_MS / lanes, (closes_ms - opens_ms) / np.maximum(vehicles, 1))
    leaves_ms = _in_turn_ms(np.maximum(arrives_ms, opens_ms[cycle]), cycle, headway_ms[cycle])
    delay_s = np.bincount(cycle, leaves_ms - arrives_ms, minlength=len(red_ms)) / 1000
    return Delays(vehicles.astype(np.int32), delay_s.astype(np.float32))


def _at_stop_bar_ms(detector: Advance) -> Integers:
    travel_ms = round(1000 * detector.setback_m / _SPEED_M_S) if detector.setback_m else _USUAL_TRAVEL_MS
    return detector.arrivals_ms + travel_ms


def _lanes(detector: Advance) -> float:
    """One channel often counts several lanes, which shows in its densest platoons.

    This is not rounded, or the delay could jump between one day and the next.
    """
    platoons_ms = detector.arrivals_ms[_PLATOON:] - detector.arrivals_ms[:-_PLATOON]
    if not len(platoons_ms):
        return 1
    return max(_PLATOON_MS / max(float(np.percentile(platoons_ms, 5)), 1), 1)


def _in_turn_ms(ready_ms: Integers, cycle: Integers, headway_ms: NDArray[np.float64]) -> Integers:
    """When each vehicle leaves: once it is ready, and a headway after the one before it in its cycle.

    Less the headways of those ahead, that is the latest time so far, which needs no loop over the vehicles.
    """
    place_in_cycle = np.arange(len(cycle)) - np.searchsorted(cycle, cycle)
    behind_ms = (place_in_cycle * headway_ms).astype(np.int64)
    return np.asarray(np.maximum.accumulate(ready_ms - behind_ms) + behind_ms)
