"""Means over seeds, with their confidence intervals."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from statistics import fmean, stdev
from typing import NamedTuple

from greenband.sumo.layout import Layout, MovementKey
from greenband.sumo.outputs import Run
from greenband.traffic.confidence import t_95

GOOD_GEH = 5.0


@dataclass(frozen=True)
class Estimate:
    by_seed: tuple[float, ...]

    @property
    def mean(self) -> float:
        return fmean(self.by_seed)

    @property
    def ci95(self) -> float | None:
        """Half the width of the 95% confidence interval of the mean. One seed gives none."""
        seeds = len(self.by_seed)
        if seeds < 2:
            return None
        return t_95(seeds - 1) * stdev(self.by_seed) / math.sqrt(seeds)

    def __sub__(self, other: "Estimate") -> "Estimate":
        """The difference, paired seed by seed."""
        return Estimate(tuple(ours - theirs for ours, theirs in zip(self.by_seed, other.by_seed, strict=True)))


class Traffic(NamedTuple):
    """Means for a vehicle of some kind. A seed that has no such vehicle counts as no delay."""

    vehicles: int  # over all seeds
    delay_s: Estimate
    stops: Estimate


class Served(NamedTuple):
    served_vph: float
    delay_s: float


class Figures(NamedTuple):
    """One timing over all seeds. The counts are totals."""

    all: Traffic
    through: Traffic
    not_entered: int
    unfinished: int  # entered, and still on the road at the end
    teleports: int
    movements: Mapping[MovementKey, Served]
    approach_delay_s: Mapping[tuple[int, str], float]  # by node and heading
    greens_s: Mapping[tuple[str, int], float]  # the mean, by signal and phase


class Count(NamedTuple):
    movement: MovementKey
    volume_vph: float
    served_vph: float

    @property
    def geh(self) -> float:
        """The traffic modeller's measure of how far a simulated hourly count is from a real one."""
        return abs(self.served_vph - self.volume_vph) / math.sqrt((self.served_vph + self.volume_vph) / 2)


def summarise(runs: Sequence[Run]) -> Figures:
    movements: defaultdict[MovementKey, list[Served]] = defaultdict(list)
    approaches: defaultdict[tuple[int, str], list[Served]] = defaultdict(list)
    for run in runs:
        for key, served_vph in run.served_vph.items():
            share = Served(served_vph / len(runs), run.delay_s[key])
            movements[key].append(share)
            approaches[key[:2]].append(share)
    trips = [trip for run in runs for trip in run.trips]
    return Figures(
        all=_traffic(runs, only_through=False),
        through=_traffic(runs, only_through=True),
        not_entered=sum(not trip.entered for trip in trips),
        unfinished=sum(trip.entered and not trip.finished for trip in trips),
        teleports=sum(run.teleports for run in runs),
        movements={key: _pooled(shares) for key, shares in sorted(movements.items())},
        approach_delay_s={key: _pooled(shares).delay_s for key, shares in sorted(approaches.items())},
        greens_s={
            key: fmean(run.greens_s[key] for run in runs if key in run.greens_s)
            for key in sorted({key for run in runs for key in run.greens_s})
        },
    )


def _traffic(runs: Iterable[Run], *, only_through: bool) -> Traffic:
    seeds = [[trip for trip in run.trips if trip.through or not only_through] for run in runs]
    return Traffic(
        sum(map(len, seeds)),
        Estimate(tuple(fmean([trip.delay_s for trip in trips] or [0]) for trips in seeds)),
        Estimate(tuple(fmean([trip.stops for trip in trips] or [0]) for trips in seeds)),
    )


def _pooled(shares: Sequence[Served]) -> Served:
    served_vph, delays_s = zip(*shares, strict=True)
    return Served(sum(served_vph), fmean(delays_s, served_vph))


def counts(layout: Layout, figures: Figures) -> list[Count]:
    """Each movement that has a volume in the file, beside what SUMO served, the worst match first."""
    found = [
        Count(movement.key, movement.volume_vph, figures.movements.get(movement.key, Served(0, 0)).served_vph)
        for movement in layout.movements()
        if movement.volume_vph
    ]
    return sorted(found, key=lambda count: -count.geh)
