"""Cyclic flow profiles: vehicles in each step of one cycle, along the last axis of an array."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from greenband.timing.greens import Green

Profile = NDArray[np.floating[Any]]
Spectrum = NDArray[np.complexfloating[Any, Any]]
SINGLE = np.float32  # the precision of the flows, which makes a city's nearly twice as fast

_FULL_STOP_S = 3.0  # a vehicle held for less than this counts as part of a stop
_MOST_LOAD = 0.999
_PERIOD_H = 20 / 60  # for which an overload is taken to last: as in `evaluate`, a quarter hour after five minutes


def coverage(rows: Sequence[Sequence[Green]], period_s: float, cycle_s: float, steps: int) -> Profile:
    """For each row, how much of each step lies inside its greens, which recur every `period_s`."""
    most = max(map(len, rows)) or 1
    padded = np.array([[*greens, *[(0.0, 0.0)] * (most - len(greens))] for greens in rows])
    starts_s, lengths_s = padded[..., :1], np.minimum(padded[..., 1:], period_s)
    since_s = np.linspace(0, cycle_s, steps + 1) - starts_s
    laps = np.floor(since_s / period_s)
    covered_s = (laps * lengths_s + np.minimum(since_s - laps * period_s, lengths_s)).sum(1)
    covered: Profile = np.clip(np.diff(covered_s) * steps / cycle_s, 0, 1)
    return covered


def blur(deviations: Profile, steps: int) -> Profile:
    """For each standard deviation, in steps, the filter that spreads a profile's timing by it."""
    spectra: Profile = np.exp(-2 * (np.pi * deviations[:, None] * np.arange(steps // 2 + 1) / steps) ** 2)
    return spectra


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


def steps_until(happens: NDArray[np.bool_]) -> NDArray[np.int16]:
    """From each step, round the cycle, to the first in which something happens. If it never does, a cycle or more."""
    steps = happens.shape[-1]
    places = np.where(np.tile(happens, 2), np.arange(2 * steps, dtype=np.int16), np.int16(2 * steps))
    nexts = np.minimum.accumulate(places[:, ::-1], -1)[:, : steps - 1 : -1]
    counts: NDArray[np.int16] = nexts - np.arange(steps, dtype=np.int16)
    return counts


def departures(arrivals: Profile, waiting: Profile) -> Profile:
    leaving: Profile = arrivals + np.roll(waiting, 1, -1) - waiting
    return leaving


def stopping(arrivals: Profile, capacity: Profile, waiting: Profile) -> Profile:
    """The arrivals that stop."""
    stops: Profile = arrivals * np.minimum(waiting / (capacity * _FULL_STOP_S + 1e-9), 1)
    return stops


def back_of_queue(stops: Profile, waiting: Profile) -> Profile:
    """The most that stop in one queue. Its back goes on growing after its front has moved off, until it is gone."""
    gone = waiting <= waiting.min(-1, keepdims=True) + 1e-3
    stopped = longest = np.zeros(len(stops), stops.dtype)
    for step in [*range(stops.shape[-1])] * 2:  # twice round, since a queue may span the end of the cycle
        stopped = np.where(gone[:, step], 0, stopped + stops[:, step])
        longest = np.maximum(longest, stopped)
    return longest


def overflow_delay_s(volumes_vph: Profile, capacities_vph: Profile, period_s: Profile | float) -> Profile:
    """For each vehicle, from greens that fail to clear their queue.

    It is the Highway Capacity Manual's d2, with its factor k set to give Miller's overflow queue below capacity. The
    manual's own 0.5 would charge a light left turn several seconds for a green that hardly ever fails.
    """
    capacities_vph = np.maximum(capacities_vph, 1.0)
    load = volumes_vph / capacities_vph
    under = np.clip(load, 0.01, 1)
    factor = np.exp(-1.33 * np.sqrt(capacities_vph * period_s / 3600) * (1 - under) / under) / (2 * under**2)
    chance = 8 * factor * load / (capacities_vph * _PERIOD_H)
    delay_s: Profile = 900 * _PERIOD_H * (load - 1 + np.sqrt((load - 1) ** 2 + chance))
    return delay_s


def overload_delay_s(volumes_vph: Profile, capacities_vph: Profile) -> Profile:
    """The part of that which comes of more vehicles than the greens can serve."""
    delay_s: Profile = 1800 * _PERIOD_H * np.maximum(volumes_vph / np.maximum(capacities_vph, 1.0) - 1, 0)
    return delay_s
