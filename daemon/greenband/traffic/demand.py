"""How much green each phase of an actuated signal is asked for, in a sample of cycles.

The sample is the same for every order of the phases, so that chance cannot choose between orders.
"""

import math
from collections.abc import Sequence
from functools import cache
from random import Random
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from greenband.timing.actuation import ActuatedPhase
from greenband.timing.fields import Rings
from greenband.timing.greens import barrier_times
from greenband.timing.problem import Signal
from greenband.traffic.profiles import Profile
from greenband.traffic.queues import Queue

CYCLES = 96
_REACTION_S = 1.0  # before a queue starts to move off its detector
_VEHICLE_M = 5.0
_DETECTOR_SPEED_MS = 11.0  # of traffic that comes up to a green just after its queue has gone
_LEAST_WAITING = 0.25  # of a turn's traffic: what still waits for its own phase just after another has served it
_ON_RED_WAITING = 0.4  # likewise, of a turn that may be made on red
_MOST_VEHICLES = 400  # in a cycle: more than any green serves
_COUNTS = np.arange(2 * _MOST_VEHICLES)
_LOG_FACTORIALS = np.cumsum(np.log(np.maximum(_COUNTS, 1)))
_PRETIMED = ActuatedPhase(recall="maximum")


class Demand(NamedTuple):
    """For one phase. The arrays have an entry for each cycle."""

    called: NDArray[np.bool_]
    least_s: Profile  # its minimum green, or its crossing
    wanted_s: Profile  # until it would gap out
    serving_s: float  # the green that its busiest queue takes in an average cycle


class _Caller(NamedTuple):
    number: int  # among the signal's queues
    queue: Queue
    waiting_vph: float  # for the phase that it calls


def settings_of(signal: Signal, phase: int) -> ActuatedPhase:
    return signal.actuation.phases.get(phase, _PRETIMED) if signal.actuation else _PRETIMED


def demands(signal: Signal, rings: Rings, cycle_s: float, queues: Sequence[Queue]) -> dict[int, Demand]:
    """By phase."""
    found = {}
    for number in signal.phases:
        callers = [
            _Caller(index, queue, queue.volume_vph * _waiting_share(signal, rings, cycle_s, queue, number))
            for index, queue in enumerate(queues)
            if number in queue.calls
        ]
        found[number] = _demand(signal, number, cycle_s, callers)
    return found


def _demand(signal: Signal, number: int, cycle_s: float, callers: Sequence[_Caller]) -> Demand:
    settings = settings_of(signal, number)
    discharge_s, serving_s = np.zeros(CYCLES), 0.0
    for index, queue, waiting_vph in callers:
        vehicles = waiting_vph * cycle_s / 3600
        headway_s = 3600 / (queue.permitted_vph if number in queue.owner.permitted_phases else queue.saturation_vph)
        discharge_s = np.maximum(discharge_s, _poisson(vehicles, _chances(f"queue {index}")) * headway_s)
        serving_s = max(serving_s, vehicles * headway_s)
    extension_s = _extension_s(settings, [caller.queue for caller in callers]) * -np.log(_chances(f"gap {number}"))
    wanted_s = np.where(discharge_s > 0, _REACTION_S + discharge_s + settings.extension_s + extension_s, 0.0)

    least_s, walks = np.full(CYCLES, settings.min_green_s), np.zeros(CYCLES, dtype=bool)
    if crossing := signal.crossings.get(number):
        no_call = 0 if settings.recall == "pedestrian" else math.exp(-crossing.calls_ph * cycle_s / 3600)
        walks = _chances(f"walk {number}") > no_call
        least_s = np.maximum(least_s, crossing.length_s * walks)
    if settings.recall == "maximum" or number in signal.coordinated_phases:
        return Demand(np.ones(CYCLES, dtype=bool), least_s, np.full(CYCLES, math.inf), serving_s)
    return Demand((discharge_s > 0) | walks | (settings.recall != "none"), least_s, wanted_s, serving_s)


def _waiting_share(signal: Signal, rings: Rings, cycle_s: float, queue: Queue, phase: int) -> float:
    """How much of a queue's traffic is left for one phase, after its other greens and its turns on red."""
    others = [number for number in queue.phases if number != phase]
    if not (others or queue.on_red_vph):
        return 1.0
    times = barrier_times(signal, rings)
    greens_s = {number: times[number].green_end - times[number].green_start for number in others}
    red_s = max(cycle_s - sum(greens_s.values()) - signal.phases[phase].split_s, 0)
    passed = queue.on_red_vph * red_s + sum(
        green_s * (queue.saturation_vph if number in queue.owner.phases else queue.permitted_vph)
        for number, green_s in greens_s.items()
    )
    just_served = any(times[n].green_start < times[phase].green_start <= times[n].red_end + 1 for n in others)
    arriving_in_red = _LEAST_WAITING if just_served else max(1 - sum(greens_s.values()) / cycle_s, _LEAST_WAITING)
    staying = arriving_in_red * (_ON_RED_WAITING if queue.on_red_vph else 1)
    return max(staying, 1 - passed / (queue.volume_vph * cycle_s))


def _extension_s(settings: ActuatedPhase, queues: Sequence[Queue]) -> float:
    """The mean time for which random arrivals keep a green going, before the gap that ends it."""
    rate = sum(queue.volume_vph for queue in queues) / 3600
    if not rate:
        return 0.0
    zone_m = sum(queue.volume_vph * queue.owner.detector_m for queue in queues) / 3600 / rate
    in_a_gap = min(rate * (settings.extension_s + (zone_m + _VEHICLE_M) / _DETECTOR_SPEED_MS), 20)
    return (math.expm1(in_a_gap) - in_a_gap) / rate


@cache
def _chances(name: str) -> Profile:
    """Evenly spread between 0 and 1, in an order that the name decides."""
    return np.array([(rank + 0.5) / CYCLES for rank in Random(name).sample(range(CYCLES), CYCLES)])


def _poisson(mean: float, chances: Profile) -> NDArray[np.intp]:
    mean = min(max(mean, 1e-9), _MOST_VEHICLES)
    top = int(mean + 4 * math.sqrt(mean)) + 4
    return np.searchsorted(np.exp(_COUNTS[:top] * math.log(mean) - mean - _LOG_FACTORIALS[:top]).cumsum(), chances)
