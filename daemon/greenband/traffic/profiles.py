"""Cyclic flow profiles: vehicles in each step of one cycle, along the last axis of an array."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from greenband.timing.greens import Green

Profile = NDArray[np.float64]
Spectrum = NDArray[np.complex128]

_FULL_STOP_S = 3.0  # a vehicle held for less than this counts as part of a stop
_MOST_LOAD = 0.999


def coverage(greens: Sequence[Green], period_s: float, cycle_s: float, steps: int) -> Profile:
    """How much of each step lies inside greens that recur every `period_s`."""
    edges_s = np.linspace(0, cycle_s, steps + 1)
    covered_s = np.zeros(steps + 1)
    for start_s, length_s in greens:
        laps, into_s = np.divmod(edges_s - start_s, period_s)
        covered_s += laps * min(length_s, period_s) + np.minimum(into_s, length_s)
    return np.clip(np.diff(covered_s) * steps / cycle_s, 0, 1)


def dispersion(travel_steps: float, factor: float, steps: int) -> Spectrum:
    """Robertson's recurrence as a filter on a cyclic profile, with its lag set to keep the mean travel time."""
    lag = travel_steps / (1 + factor)
    smoothing = 1 / (1 + factor * lag)
    delay = np.exp(-2j * np.pi * np.arange(steps // 2 + 1) / steps)
    whole, part = math.floor(lag), lag % 1
    spectrum: Spectrum = delay**whole * (1 - part + part * delay) * smoothing / (1 - (1 - smoothing) * delay)
    return spectrum


def servable(arrivals: Profile, capacity: Profile) -> Profile:
    """The arrivals, thinned if need be to what a cycle can serve. The excess is overflow, which no offset changes."""
    load = arrivals.sum(-1, keepdims=True) / np.maximum(capacity.sum(-1, keepdims=True), 1e-12)
    thinned: Profile = arrivals * (_MOST_LOAD / np.maximum(load, _MOST_LOAD))
    return thinned


def queue(arrivals: Profile, capacity: Profile) -> Profile:
    """The queue at the end of each step, once it repeats from cycle to cycle."""
    surplus = np.cumsum(arrivals - capacity, -1)
    lowest = np.minimum.accumulate(surplus, -1)
    carried_over = surplus[..., -1:] - lowest[..., -1:]
    waiting: Profile = surplus - np.minimum(lowest, -carried_over)
    return waiting


def departures(arrivals: Profile, waiting: Profile) -> Profile:
    leaving: Profile = arrivals + np.roll(waiting, 1, -1) - waiting
    return leaving


def stopped(arrivals: Profile, capacity: Profile, waiting: Profile) -> Profile:
    """The vehicles that stop, summed over the cycle."""
    total: Profile = (arrivals * np.minimum(waiting / (capacity * _FULL_STOP_S + 1e-9), 1)).sum(-1)
    return total


def overflow_delay_s(volumes_vph: Profile, capacities_vph: Profile) -> Profile:
    """For each vehicle, from random arrivals and overload in a quarter hour: the Highway Capacity Manual's d2."""
    hours, capacities_vph = 0.25, np.maximum(capacities_vph, 1.0)
    load = volumes_vph / capacities_vph
    delay_s: Profile = 900 * hours * (load - 1 + np.sqrt((load - 1) ** 2 + 4 * load / (capacities_vph * hours)))
    return delay_s
