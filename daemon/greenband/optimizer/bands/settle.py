"""Among the timings that give the same bands, the one that moves the signals least.

Every change costs cycles of transition. Signals joined by bands may all shift together for nothing, and each has some
slack around the bands that pass it.
"""

import math
from dataclasses import dataclass

from greenband.optimizer.bands.lattice import Lattice, Masks, Options
from greenband.optimizer.loops import clusters
from greenband.timing.bands import Setting, Timing, measure
from greenband.timing.merit import SWAP_COST_S, barrier_s
from greenband.timing.rings import reversed_pairs

_TICKS = 10_000  # fine enough that no band is measurably narrowed


@dataclass(frozen=True)
class _Slack:
    """The shifts at which one order of a signal holds its bands."""

    field: int
    which: int
    shifts: int  # a bit for each
    swaps_s: float
    still_s: float  # the shift at which the signal's cycle would not move


def settled(lattice: Lattice, timing: Timing) -> Timing:
    problem, size = lattice.problem, lattice.size
    if problem.cycle_s != size:
        return timing  # the lattice is only approximate
    holding = {signal_id: options.allowed for signal_id, options in lattice.options.items()}
    ties: list[tuple[str, str]] = []
    measured = measure(problem, timing)
    for route in problem.routes():
        start_s, width_s = measured[route.key].clear
        if 0 < width_s < size:
            slots = {signal_id: slot for slot, signal_id in enumerate(dict.fromkeys(route.signals))}
            second, part = divmod(math.ceil(start_s * _TICKS) + 1, _TICKS)
            width = math.floor(width_s * _TICKS) - 3
            masks = Masks(lattice, route, slots, _TICKS, timing.speeds_kmh.get(route.key))[width * _TICKS + part]
            for signal_id, mask in zip(slots, masks, strict=True):
                holding[signal_id] &= mask >> -second % size
            ties += [(route.signals[0], signal_id) for signal_id in slots]

    settings = {}
    for cluster in clusters(lattice.options, ties):
        slacks = {signal_id: _slacks(lattice.options[signal_id], holding[signal_id], size) for signal_id in cluster}
        together_s = 0
        if all(lattice.options[signal_id].slides for signal_id in cluster):
            costs_s = [_costs_s(slacks[signal_id], size) for signal_id in cluster]
            totals_s = list(map(sum, zip(*costs_s, strict=True)))
            together_s = totals_s.index(min(totals_s))
        for signal_id in cluster:
            settings[signal_id] = _nearest(lattice.options[signal_id], slacks[signal_id], together_s, size)
    return Timing(settings, timing.speeds_kmh)


def _slacks(options: Options, holding: int, size: int) -> list[_Slack]:
    signal = options.signal
    present_s = barrier_s(signal, Setting(signal.offset_s, signal.rings))
    slacks = []
    for field, orders in enumerate(options.fields):
        if shifts := holding >> 2 * size * field & (1 << size) - 1:
            swaps, which = min(
                (len(reversed_pairs(signal.rings, o.rings)), index) for index, (o, _) in enumerate(orders)
            )
            order, offset_s = orders[which]
            slacks.append(_Slack(field, which, shifts, SWAP_COST_S * swaps, present_s - offset_s + order.reference_s))
    return slacks


def _costs_s(slacks: list[_Slack], size: int) -> list[float]:
    """The signal's least move, for each number of seconds by which its whole cluster might shift."""
    rows = []
    for slack in slacks:
        away_s = [0] * size  # from each shift to the nearest that holds the bands
        reached, distance_s = slack.shifts, 0
        while reached != (1 << size) - 1:
            distance_s += 1
            wider = (reached | reached << 1 | reached >> 1 | reached >> size - 1 | reached << size - 1) & (
                1 << size
            ) - 1
            fresh, reached = wider ^ reached, wider
            while fresh:
                bit = fresh.bit_length() - 1
                away_s[bit] = distance_s
                fresh ^= 1 << bit
        still_s = round(slack.still_s)
        rows.append([slack.swaps_s + away_s[(still_s - together_s) % size] for together_s in range(size)])
    return list(map(min, zip(*rows, strict=True)))


def _nearest(options: Options, slacks: list[_Slack], together_s: int, size: int) -> Setting:
    choices = []
    for slack in slacks:
        for shift_s in range(size):
            if slack.shifts >> shift_s & 1:
                move_s = (shift_s + together_s - slack.still_s) % options.cycle_s
                choices.append(
                    (slack.swaps_s + min(move_s, options.cycle_s - move_s), slack.field, shift_s, slack.which)
                )
    _, field, shift_s, which = min(choices)
    return options.setting(field, shift_s + together_s, which)
