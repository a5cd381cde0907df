"""The delay on each link as a function of the offset between its two signals, near one timing.

A link's delay is taken as its platoons, times what a vehicle costs by when it arrives. Both repeat every cycle, so a
few harmonics describe them, and every offset and order can be tried at once, where the full model would need a run for
each. Both begin as they are under even arrivals, and `learn` corrects them from the full model.
"""

from itertools import count

import numpy as np

from greenband.optimizer.delay.state import Indices, Moves, Signals, State
from greenband.timing.bands import Setting
from greenband.traffic.flow import Flow, even_flow
from greenband.traffic.margins import MarginsAhead, marginal_delays_s
from greenband.traffic.network import TrafficNetwork
from greenband.traffic.profiles import Profile, Spectrum
from greenband.traffic.service import Service
from greenband.traffic.sums import Sums

_SHORTEST_WAVE_S = 6


class LinkDelays:
    """Several arrays have an *entry* for each order of something: its first entry, plus the order's number."""

    def __init__(self, network: TrafficNetwork, signals: Signals) -> None:
        self._network, self._signals, self._ahead = network, signals, MarginsAhead(network)
        cycle_s, approaches = network.problem.cycle_s, list(network.upstream)
        self._harmonics = np.arange(1, max(round(cycle_s / _SHORTEST_WAVE_S), 2))
        self._radians_a_s = 2 * np.pi * self._harmonics / cycle_s
        self._waves = np.exp(-1j * np.outer(self._radians_a_s, np.arange(round(cycle_s)))) * 2 / network.steps

        self.tails = np.array([signals.numbers[network.upstream[index]] for index in approaches], dtype=int)
        self.heads = np.array([signals.numbers[network.approaches[index].signal] for index in approaches], dtype=int)
        self._signal_of = np.array([signals.numbers[network.signal_of(q)] for q in range(len(network.queues))])
        self._first_of_signal, self._first_of_queue = map(self._firsts, (np.arange(len(signals.ids)), self._signal_of))
        self._first_of_tail, self._first_of_head = map(self._firsts, (self.tails, self.heads))
        self._queue_of_entry = np.repeat(np.arange(len(network.queues)), signals.order_counts[self._signal_of])
        self._weigh_orders()

        link_of = {approach: link for link, approach in enumerate(approaches)}
        sent = [(link_of[feed.approach], feed.queue, feed.vehicles) for feed in network.feeds]
        shares = network.shares[network.first_rows, 0]
        met = [(link_of[q.approach], i, shares[i]) for i, q in enumerate(network.queues) if q.approach in link_of]
        self._sent, self._met = self._by_link(sent, self.tails), self._by_link(met, self.heads)
        self._filters = np.repeat(network.filters[approaches], signals.order_counts[self.tails], 0)[:, self._harmonics]
        self.forget()

    def forget(self) -> None:
        """Go back to even arrivals."""
        self._shapes, self._margins = self._even_shapes, self._even_margins
        self._gather()

    def learn(self, flow: Flow, state: State, trust: float) -> None:
        """Move that share of the way to what the full model shows. In another order, it moves with its green."""
        owners = self._queue_of_entry
        seen = self._first_of_queue + state.orders[self._signal_of]
        to_own_time = np.exp(1j * np.outer(state.offsets_s[self._signal_of], self._radians_a_s))
        with_green = np.exp(-1j * np.outer(self._middles_s - self._middles_s[seen][owners], self._radians_a_s))

        def corrected(known: Spectrum, even: Spectrum, rows: Profile) -> Spectrum:
            found = self._spectra(self._network.by_queue.of(rows)) * to_own_time
            wanted: Spectrum = even + (found - even[seen])[owners] * with_green
            return known + trust * (wanted - known)

        self._shapes = corrected(self._shapes, self._even_shapes, flow.shapes)
        self._margins = corrected(self._margins, self._even_margins, self._ahead.delays_s(flow))
        self._gather()

    def curves_s(self, moves: Moves, state: State) -> Profile:
        """For each move and whole-second shift, vehicle-seconds a cycle, less a constant for each move."""
        links, by = moves.links, moves.link_moves
        tail_moves, head_moves = moves.members[by, self.tails[links]], moves.members[by, self.heads[links]]
        terms = self._terms(links, state)
        terms = np.where(tail_moves[:, None], terms, terms.conj())
        inside = tail_moves & head_moves
        owned = by == np.arange(len(moves.members))[:, None]
        curves_s: Profile = (((owned & ~inside) @ terms) @ self._waves).real
        curves_s += ((owned & inside) @ terms @ self._waves[:, :1]).real
        lone = moves.lone_signals
        curves_s[moves.lone_moves] += self._alone_s[self._first_of_signal[lone] + state.orders[lone], None]
        return curves_s

    def usual_range_s(self, state: State) -> float:
        """From the best offset of an average link to its worst."""
        ranges_s = np.ptp((self._terms(np.arange(len(self.tails)), state) @ self._waves).real, axis=1)
        return float(ranges_s.sum()) / max(len(ranges_s), 1)

    def _terms(self, links: Indices, state: State) -> Spectrum:
        tails, heads = self.tails[links], self.heads[links]
        later = np.exp(-1j * np.outer(state.offsets_s[tails] - state.offsets_s[heads], self._radians_a_s))
        platoons = self._platoons[self._first_of_tail[links] + state.orders[tails]]
        terms: Spectrum = platoons * later * self._costs[self._first_of_head[links] + state.orders[heads]]
        return terms

    def _weigh_orders(self) -> None:
        """Run every order of every signal alone, at an offset of zero and under even arrivals."""
        network, signals = self._network, self._signals
        services, rows, queue_entries, signal_entries = [], [], [], []
        for key, queues in network.queues_at.items():
            number, own = signals.numbers[key], network.first_rows[queues[0]] + np.arange(network.kinds[queues].sum())
            for order, rings in enumerate(signals.orders[number]):
                services.append(network.service(key, Setting(0, rings)))
                rows += own.tolist()
                queue_entries += (self._first_of_queue[network.queue_of[own]] + order).tolist()
                signal_entries += [self._first_of_signal[number] + order] * len(own)
        alone = even_flow(network, np.array(rows), Service(*map(np.concatenate, zip(*services, strict=True))))

        self._alone_s = np.bincount(signal_entries, alone.delays_s, signals.order_counts.sum())
        by_entry = Sums(zip(queue_entries, count(), network.weights[rows].tolist()), len(self._queue_of_entry))
        self._even_shapes = self._spectra(by_entry.of(alone.shapes))
        self._even_margins = self._spectra(by_entry.of(marginal_delays_s(alone)))
        periods_s = signals.periods_s[self._signal_of[self._queue_of_entry]]
        repeats = np.rint(network.problem.cycle_s / periods_s).astype(int)
        strongest = np.minimum(repeats, len(self._harmonics)) - 1
        beats = self._spectra(by_entry.of(alone.service.capacity))[np.arange(len(strongest)), strongest]
        self._middles_s = -np.angle(beats + 1e-9) / self._radians_a_s[strongest]

    def _spectra(self, by_queue: Profile) -> Spectrum:
        return np.fft.rfft(by_queue)[:, self._harmonics]

    def _firsts(self, signals: Indices) -> Indices:
        counts = self._signals.order_counts[signals]
        firsts: Indices = np.cumsum(counts) - counts
        return firsts

    def _by_link(self, parts: list[tuple[int, int, float]], ends: Indices) -> Sums:
        """Adds queues' entries into links' entries. Each part is a link, a queue at that end of it, and a weight."""
        firsts, counts = self._firsts(ends).tolist(), self._signals.order_counts[ends].tolist()
        entries = (
            (firsts[link] + order, int(self._first_of_queue[queue]) + order, weight)
            for link, queue, weight in parts
            for order in range(counts[link])
        )
        return Sums(entries, sum(counts))

    def _gather(self) -> None:
        self._platoons = self._sent.of(self._shapes) * self._filters
        self._costs = self._met.of(self._margins).conj()
