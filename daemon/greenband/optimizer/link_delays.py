"""The delay on each link as a function of the offset between its two signals, near one timing.

Holding the shape of the platoons that leave each stop line, a link's delay depends on its own two signals alone. So
every whole-second offset can be tried at once, where the full model would need a run for each.
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from greenband.timing.bands import Setting, Timing
from greenband.timing.fields import Rings
from greenband.traffic import profiles
from greenband.traffic.flow import arriving, flow, shapes
from greenband.traffic.network import Feed, TrafficNetwork
from greenband.traffic.profiles import Profile


class Link(NamedTuple):
    approach: int
    tail: str
    head: str


class LinkDelays:
    def __init__(self, network: TrafficNetwork) -> None:
        self._network = network
        self.links = [Link(index, tail, network.approaches[index].signal) for index, tail in network.upstream.items()]
        self._feeds: dict[int, list[Feed]] = defaultdict(list)
        for feed in network.feeds:
            self._feeds[feed.approach].append(feed)
        steps = np.arange(network.steps)
        self._rolls = (steps[None, :] - steps[:, None]) % network.steps
        self._capacities: dict[tuple[str, Rings], tuple[Profile, list[int]]] = {}
        self._tables: dict[tuple[int, tuple[int, ...], tuple[int, ...]], tuple[Profile, int]] = {}
        self._by_order: dict[tuple[int, Rings, Rings], tuple[Profile, int]] = {}
        self._shapes = np.zeros(0)
        self._timing = Timing({})
        self.tables_made = 0

    def look_at(self, timing: Timing) -> None:
        """Take the platoons' shapes from the full model under this timing."""
        steady = flow(self._network, timing)
        self._timing, self._shapes = timing, shapes(steady.arrivals, steady.waiting)
        self._tables.clear()
        self._by_order.clear()

    def delays_s(self, link: Link, tail: Setting, head: Setting) -> Profile:
        """Vehicle-seconds a cycle, for each number of seconds by which the tail might be made later."""
        if (key := (link.approach, tail.rings, head.rings)) not in self._by_order:
            self._by_order[key] = self._aligned(link, tail.rings, head.rings)
        table, later_s = self._by_order[key]
        start = (later_s + round(tail.offset_s - head.offset_s)) % self._network.steps
        return table[start : start + self._network.steps]

    def _aligned(self, link: Link, tail: Rings, head: Rings) -> tuple[Profile, int]:
        """The table for two orders, written out twice, and its entry for equal offsets."""
        network, seen = self._network, self._timing.settings[link.tail]
        first = network.queues_at[link.tail][0]
        then, now = (self._capacity(link.tail, rings)[1] for rings in (seen.rings, tail))
        # In another order, a platoon keeps its shape and moves with its green.
        moves = [now[feed.queue - first] - then[feed.queue - first] for feed in self._feeds[link.approach]]
        rows = [q for q in network.queues_at[link.head] if network.approach_of[q] == link.approach]
        own = [q - network.queues_at[link.head][0] for q in rows]
        capacity, middles = self._capacity(link.head, head)
        capacity, middles = capacity[own], [middles[index] for index in own]
        # Orders that differ only by a shift of all the greens concerned share a table.
        apart, spread = (tuple((each - steps[0]) % network.steps for each in steps) for steps in (moves, middles))
        key = link.approach, apart, (*spread, *np.rint(capacity.sum(-1) * 20).astype(int))
        if key not in self._tables:
            self._tables[key] = np.tile(self._table(link, apart, rows, capacity), 2), middles[0]
        table, middle = self._tables[key]
        return table, moves[0] - middles[0] + middle - round(seen.offset_s)

    def _table(self, link: Link, moves: tuple[int, ...], rows: list[int], capacity: Profile) -> Profile:
        network = self._network
        feeds = zip(self._feeds[link.approach], moves, strict=True)
        sent = np.sum([self._shapes[feed.queue][self._rolls[move]] * feed.vehicles for feed, move in feeds], axis=0)
        arrivals = profiles.servable(arriving(network, link.approach, sent) * network.shares[rows], capacity)
        table = np.zeros(network.steps)
        for row, arrive, serve in zip(rows, arrivals.astype(np.float32), capacity.astype(np.float32), strict=True):
            shifted = arrive[self._rolls]  # one queue at a time, in single precision, stays in the processor's cache
            waiting = profiles.queue(shifted, serve)
            table += (
                waiting.sum(-1) * network.step_s + profiles.stopped(shifted, serve, waiting) * network.stop_loss_s[row]
            )
        self.tables_made += 1
        return table

    def _capacity(self, signal_id: str, rings: Rings) -> tuple[Profile, list[int]]:
        """That of a signal's queues at an offset of zero, and the step in which each has its middle."""
        if (signal_id, rings) not in self._capacities:
            network = self._network
            capacity = network.service(signal_id, Setting(0, rings))[0]
            repeats = round(network.problem.cycle_s / network.problem.cycle_of(network.signals[signal_id]))
            turns = -np.angle(np.fft.rfft(capacity)[:, repeats] + 1e-9) / (2 * np.pi)
            self._capacities[signal_id, rings] = (
                capacity,
                np.rint(turns * network.steps / repeats + 1e-6).astype(int).tolist(),
            )
        return self._capacities[signal_id, rings]
