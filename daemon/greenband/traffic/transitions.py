"""What it costs to change from one timing to another.

Each controller slides to its new offset by lengthening or shortening its cycles. The traffic is run on the offsets of
each of those cycles in turn. A lengthened cycle also lengthens every red at that signal.
"""

import math
from collections.abc import Container

import numpy as np

from greenband.timing.bands import Setting, Timing
from greenband.timing.merit import barrier_s
from greenband.timing.problem import Problem, Signal
from greenband.traffic.flow import flow
from greenband.traffic.network import TrafficNetwork

_CORRECTION_SHARE = 0.2  # of a cycle, by which a controller moves in each


def transition_veh_h(
    network: TrafficNetwork, timing: Timing, add_only: Container[str], subtract_only: Container[str] = ()
) -> float:
    """The delay beyond that of the new timing.

    The signals in `add_only` never shorten a cycle to get there. Those in `subtract_only` never lengthen one, even if
    they are in both.
    """
    problem, signals = network.problem, network.signals
    periods_s = np.array([problem.cycle_of(signal) for signal in problem.signals])
    to_go_s = np.array(
        [_way_s(s, timing.settings[s.id], problem.cycle_of(s), s.id in add_only) for s in problem.signals]
    )
    to_go_s -= periods_s * ((to_go_s > 0) & np.array([signal.id in subtract_only for signal in problem.signals]))
    numbers = {key: number for number, key in enumerate(signals)}
    signal_of_row = np.array([numbers[approach.signal] for approach in network.approaches])[network.approach_of]

    settled_s, extra_s = float(flow(network, timing).delays_s.sum()), 0.0
    most_s = _CORRECTION_SHARE * problem.cycle_s
    while np.abs(to_go_s).max() > 0.5:
        step_s = np.clip(to_go_s, -most_s, most_s)
        behind_s = np.rint(to_go_s - step_s / 2)
        midway = {
            key: Setting((timing.settings[key].offset_s - behind) % period_s, timing.settings[key].rings)
            for key, behind, period_s in zip(signals, behind_s.tolist(), periods_s.tolist(), strict=True)
        }
        lengthening = 1 + np.maximum(step_s, 0) / problem.cycle_s
        extra_s += float(flow(network, Timing(midway)).delays_s @ lengthening[signal_of_row]) - settled_s
        to_go_s -= step_s
    return max(extra_s, 0) / 3600


def transition_s(problem: Problem, planned: Problem, timing: Timing, adds_only: bool) -> float:
    """How long the slowest signal takes to get into step. `planned` is the problem on the timing's cycle and splits.

    On a new cycle, a signal may start from anywhere in it, so this is the worst case.
    """
    longest_s = 0.0
    for signal in problem.signals:
        if planned.cycle_s == problem.cycle_s:
            period_s = problem.cycle_of(signal)
            way_s = _way_s(signal, timing.settings[signal.id], period_s, adds_only)
        else:
            period_s = planned.cycle_s
            way_s = period_s if adds_only else period_s / 2
        cycles = math.ceil(abs(way_s) / (_CORRECTION_SHARE * period_s) - 1e-9)
        longest_s = max(longest_s, cycles * period_s + way_s)
    return longest_s


def _way_s(signal: Signal, setting: Setting, period_s: float, adds_only: bool) -> float:
    """How much later the signal's cycle must be made, or if negative how much earlier."""
    later_s = round(barrier_s(signal, setting) - barrier_s(signal, Setting(signal.offset_s, signal.rings))) % period_s
    return later_s if adds_only or later_s <= period_s / 2 else later_s - period_s
