"""Sets of signals to shift together, packed into batches whose moves do not touch one another."""

from itertools import pairwise
from random import Random
from typing import cast

import numpy as np

from greenband.optimizer.delay.band_curves import BandCurves
from greenband.optimizer.delay.links import LinkDelays
from greenband.optimizer.delay.state import Mask, Moves, Signals
from greenband.optimizer.loops import tree_and_loops


class Cuts:
    def __init__(self, signals: Signals, delays: LinkDelays, bands: BandCurves, random: Random) -> None:
        self._signals, self._delays, self._bands, self._random = signals, delays, bands, random
        self._ties = list(zip(delays.tails.tolist(), delays.heads.tolist(), strict=True))
        for stops, length in zip(bands.signals[:, 0].tolist(), bands.lengths, strict=True):
            self._ties += pairwise(stops[:length])

    def sweep(self) -> list[Moves]:
        """Each signal alone, and the movable signals of each branch of a random spanning tree."""
        signals, delays = self._signals, self._delays
        lone = np.eye(len(signals.ids), dtype=bool)[signals.movable | (signals.order_counts > 1)]
        members = np.concatenate([lone, self._branches()])
        reorders = (members.sum(1) == 1) & (members @ (signals.order_counts > 1))
        # A shift changes only what crosses the edge of its set. A new order changes what lies inside it too.
        tails, heads, stops = members[:, delays.tails], members[:, delays.heads], members[:, self._bands.signals[:, 0]]
        links = (tails | heads) & (reorders[:, None] | ~(tails & heads))
        streets = stops.any(-1) & (reorders[:, None] | ~stops.all(-1))
        touched = np.concatenate([links, streets, members & reorders[:, None]], 1)
        return [
            self._moves(members[rows], links[rows], streets[rows], reorders[rows]) for rows in self._packed(touched)
        ]

    def _branches(self) -> Mask:
        count, movable = len(self._signals.ids), self._signals.movable
        nodes = sorted(self._random.sample(range(count), count), key=lambda node: bool(movable[node]))
        tree = tree_and_loops(nodes, self._random_forest())[0]
        below = np.eye(count, dtype=bool)
        steps = [cast(tuple[int, int], branch[:2]) for branch in tree if branch.step]
        for node, parent in reversed(steps):
            below[parent] |= below[node]
        branches = below[[node for node, _ in steps]] & movable
        wanted: Mask = branches[branches.sum(1) > 1]
        return wanted

    def _random_forest(self) -> list[tuple[int, int]]:
        leaders = list(range(len(self._signals.ids)))

        def leader(node: int) -> int:
            while leaders[node] != node:
                leaders[node] = leaders[leaders[node]]
                node = leaders[node]
            return node

        edges = []
        for tail, head in self._random.sample(self._ties, len(self._ties)):
            if (first := leader(tail)) != (second := leader(head)):
                leaders[first] = second
                edges.append((tail, head))
        return edges

    def _packed(self, touched: Mask) -> list[list[int]]:
        """Each move goes into the first batch in which nothing touches what it does."""
        batches: list[list[int]] = []
        taken: list[int] = []
        for move in self._random.sample(range(len(touched)), len(touched)):
            bits = int.from_bytes(np.packbits(touched[move]).tobytes())
            batch = next((index for index, held in enumerate(taken) if not held & bits), len(taken))
            if batch == len(taken):
                batches.append([])
                taken.append(0)
            batches[batch].append(move)
            taken[batch] |= bits
        return batches

    def _moves(self, members: Mask, links: Mask, streets: Mask, reorders: Mask) -> Moves:
        (link_moves, link_numbers), (street_moves, street_numbers) = np.nonzero(links), np.nonzero(streets)
        lone_moves, rooted = np.flatnonzero(reorders), members @ ~self._signals.movable
        lone_signals = members[lone_moves].argmax(1)
        return Moves(members, link_numbers, link_moves, street_numbers, street_moves, lone_moves, lone_signals, rooted)
