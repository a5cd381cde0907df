"""Every turn's volume, from all that is known of it.

Few turns are counted outright. The rest are known only in part: two turns share a counted lane, an advance detector
sees a whole approach, and what leaves one signal must about equal what reaches the next. Each such fact is a sum of
turns, with an uncertainty. The old volumes are facts too, with a large one. Weighted least squares finds the volumes
that fit them all best, and says how sure each one is.

The work is done on logarithms, so that uncertainties are shares and no volume goes below zero.
"""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from statistics import fmean

import numpy as np
from numpy.typing import NDArray

from greenband.calibration.network import Basis, Network, TurnKey, Value, direction_of, intersection_of, turned
from greenband.timing.approaches import Approach
from greenband.timing.links import feeding_signals

Floats = NDArray[np.float64]

MAX_TURNS = 6000  # the work grows with the cube of this
SURE_ENOUGH = 0.25  # a less certain estimate replaces an old volume only if it contradicts that volume
COUNT_UNCERTAINTY = 0.02
_FEW_VPH = 10.0  # is added to every volume, so that a handful of vehicles more or fewer is no great change
_TURN_UNCERTAINTY = 0.3  # of an old volume alone
_APPROACH_UNCERTAINTY, _STREET_UNCERTAINTY = 0.2, 0.25  # which it shares with its approach, and with its street
_GUESS_UNCERTAINTY = 0.7  # of a turn that had no volume
_LINK_UNCERTAINTY = 0.2  # driveways and minor streets add and take traffic between signals
_UNLIKE_FLOWS, _UNLIKE_VPH = 1.35, 150
_MOST_UNMEASURED = 0.12  # of a flow that is compared with its neighbour's
_ROUNDS = 10
_OUTLIER_DEVIATIONS = 2.0


class Kind(Enum):
    COUNT = auto()
    ESTIMATE = auto()
    AT_LEAST = auto()
    AT_MOST = auto()


@dataclass(frozen=True)
class Evidence:
    """What was seen of a sum of turns."""

    shares: Mapping[TurnKey, float]  # how much of each turn is in the sum
    vph: float
    uncertainty: float  # a standard deviation, as a share
    kind: Kind
    source: str  # as in "stop-bar count"

    @property
    def is_limit(self) -> bool:
        return self.kind in (Kind.AT_LEAST, Kind.AT_MOST)


def estimate_volumes(
    network: Network, evidence: Sequence[Evidence], guessed: Collection[str] = ()
) -> dict[TurnKey, Value]:
    """`guessed` names the approaches whose present volumes are only guesses."""
    if not (turns := network.turns()):
        return {}
    columns = {key: column for column, key in enumerate(turns)}
    old_logs = np.log(np.array([turn.volume_vph for turn in turns.values()]) + _FEW_VPH)
    logs, covariance = _best_fit(old_logs, _old_covariance(network, guessed), _Facts(network, columns, evidence))

    def is_settled(shares: Mapping[TurnKey, float]) -> bool:
        """Whether this sum is now known well, or is at least clearly not what it was."""
        used, weights = [columns[key] for key in shares], np.array(list(shares.values()))
        parts = weights * np.exp(logs[used])
        uncertainty = np.sqrt(max(parts @ covariance[np.ix_(used, used)] @ parts, 0)) / parts.sum()
        change = np.log(parts.sum() / (weights @ np.exp(old_logs[used])))
        return bool(uncertainty <= SURE_ENOUGH or abs(change) > _OUTLIER_DEVIATIONS * uncertainty)

    evidence_of: dict[TurnKey, list[Evidence]] = {key: [] for key in turns}
    for each in sorted(evidence, key=lambda each: each.uncertainty):
        for key in each.shares if not each.is_limit else ():
            evidence_of[key].append(each)

    def estimate(key: TurnKey, column: int) -> Value:
        old_vph, own = None if key.approach in guessed else turns[key].volume_vph, evidence_of[key]
        if counts := [each for each in own if each.kind == Kind.COUNT and len(each.shares) == 1]:
            return Value(
                old_vph, round(fmean(each.vph for each in counts)), Basis.COUNTED, counts[0].source, COUNT_UNCERTAINTY
            )
        vph, uncertainty = round(max(np.exp(logs[column]) - _FEW_VPH, 0)), math.sqrt(max(covariance[column, column], 0))
        source = _source(key, own[0]) if own else "neighbours' counts"
        if evidence and any(is_settled(shares) for shares in ({key: 1.0}, *(each.shares for each in own))):
            return Value(old_vph, vph, Basis.INFERRED, source, uncertainty)
        reason = f"{source}: too unsure" if own else "nothing counts it"
        if old_vph is None:
            return Value(None, vph, Basis.GUESSED, reason, uncertainty)
        return Value(old_vph, old_vph, Basis.KEPT, reason, uncertainty)

    return {key: estimate(key, column) for key, column in columns.items()}


def _source(key: TurnKey, evidence: Evidence) -> str:
    others = [other.turn if other.approach == key.approach else str(other) for other in evidence.shares if other != key]
    return f"{evidence.source}, shared with {' and '.join(others)}" if others else evidence.source


def _old_covariance(network: Network, guessed: Collection[str]) -> Floats:
    """Old volumes are wrong together: a whole approach grows, and so does a whole direction of a street."""
    keys, on_streets = list(network.turns()), network.routes_by_approach()

    def same(labels: Sequence[object]) -> NDArray[np.bool_]:
        numbers = {label: number for number, label in enumerate(labels)}
        coded = np.array([numbers[label] for label in labels])
        return np.asarray(coded[:, None] == coded)

    streets = [on_streets[key.approach][0].key if key.approach in on_streets else key.approach for key in keys]
    own = np.diag([(_GUESS_UNCERTAINTY if key.approach in guessed else _TURN_UNCERTAINTY) ** 2 for key in keys])
    shared = _APPROACH_UNCERTAINTY**2 * same([key.approach for key in keys]) + _STREET_UNCERTAINTY**2 * same(streets)
    return np.asarray(own + shared)


class _Facts:
    """Each row says that `left @ volumes + left_vph` equals `right @ volumes + right_vph`, within its uncertainty."""

    def __init__(self, network: Network, columns: Mapping[TurnKey, int], evidence: Sequence[Evidence]) -> None:
        feeders = network.feeders()
        links = [
            (dict.fromkeys(feeders[each.id], 1.0), {TurnKey(each.id, turn.id): 1.0 for turn in each.turns})
            for each in network.approaches
            if each.id in feeders
        ]
        sides = [*((each.shares, {}) for each in evidence), *links]
        self._left, self._right = np.zeros((2, len(sides), len(columns)))
        for row, both in enumerate(sides):
            for matrix, shares in zip((self._left, self._right), both, strict=True):
                matrix[row, [columns[key] for key in shares]] = list(shares.values())
        seen_vph = np.array([each.vph for each in evidence] + [0.0] * len(links))
        self._left_vph = _FEW_VPH * self._right.sum(1)  # so that both sides have as much added
        self._right_vph = _FEW_VPH * self._left.sum(1) + seen_vph
        self.uncertainties = np.array([each.uncertainty for each in evidence] + [_LINK_UNCERTAINTY] * len(links))
        self.kinds = np.array([each.kind for each in evidence] + [Kind.ESTIMATE] * len(links))

    def misfits(self, logs: Floats) -> tuple[Floats, Floats]:
        """By how much each left side exceeds its right, and how that changes with each volume."""
        volumes = np.exp(logs)
        left, right = self._left @ volumes + self._left_vph, self._right @ volumes + self._right_vph
        return np.log(left / right), (self._left / left[:, None] - self._right / right[:, None]) * volumes


def _best_fit(old_logs: Floats, old_covariance: Floats, facts: _Facts) -> tuple[Floats, Floats]:
    """Gauss-Newton. A limit takes part once it is broken, and an estimate that fits nothing else counts for less."""
    is_limit = (facts.kinds == Kind.AT_LEAST) | (facts.kinds == Kind.AT_MOST)
    logs, in_use = old_logs, ~is_limit
    for number in range(_ROUNDS):
        misfits, slopes = facts.misfits(logs)
        uncertainties = facts.uncertainties
        if number >= _ROUNDS // 3:  # by now the counts have had their say
            in_use |= np.where(facts.kinds == Kind.AT_LEAST, misfits < 0, misfits > 0)
            outlying = np.where(facts.kinds == Kind.ESTIMATE, np.abs(misfits) / _OUTLIER_DEVIATIONS, 0)
            uncertainties = np.hypot(uncertainties, outlying)
        gain = _gain(old_covariance, slopes[in_use], uncertainties[in_use])
        logs = old_logs + gain @ (slopes[in_use] @ (logs - old_logs) - misfits[in_use])
    gain = _gain(old_covariance, slopes[~is_limit], uncertainties[~is_limit])  # a limit makes no volume any surer
    return logs, old_covariance - gain @ slopes[~is_limit] @ old_covariance


def _gain(covariance: Floats, slopes: Floats, uncertainties: Floats) -> Floats:
    """How far each volume moves for each fact's misfit, as in a Kalman filter."""
    spread = slopes @ covariance
    return np.asarray(np.linalg.solve(spread @ slopes.T + np.diag(uncertainties**2), spread).T)


def flows_that_do_not_add_up(network: Network, volumes_vph: Mapping[TurnKey, Value]) -> Iterator[str]:
    """Only where both ends of a link were measured."""

    def well_known_vph(keys: Sequence[TurnKey]) -> float | None:
        values = [volumes_vph[key] for key in keys]
        total_vph = sum(value.new for value in values)
        unsure_vph = sum(value.new for value in values if value.basis in (Basis.KEPT, Basis.GUESSED))
        return total_vph if unsure_vph <= _MOST_UNMEASURED * total_vph else None

    def arriving_vph(approach: Approach) -> float | None:
        return well_known_vph([TurnKey(approach.id, turn.id) for turn in approach.turns])

    def unlike(one_vph: float, other_vph: float) -> bool:
        fewer, more = sorted((one_vph, other_vph))
        return more > _UNLIKE_FLOWS * fewer and more - fewer > _UNLIKE_VPH

    feeders, upstream = network.feeders(), feeding_signals(network.approaches)
    for approach in (each for each in network.approaches if each.id in feeders):
        sent_vph, received_vph = well_known_vph(feeders[approach.id]), arriving_vph(approach)
        if sent_vph is None or received_vph is None or not unlike(sent_vph, received_vph):
            continue
        direction = direction_of(approach)
        opposite = direction and network.approaches_by_direction(intersection_of(approach)).get(turned(direction, 180))
        opposite_vph = arriving_vph(opposite) if opposite else None
        cause = "Look for a wrong channel, or a busy driveway between them."
        if opposite and opposite_vph and not unlike(sent_vph, opposite_vph):
            cause = f'"{opposite.id}" has {opposite_vph:.0f}, so the two directions may be swapped.'
        yield (
            f'Signal "{upstream[approach.id]}" sends {sent_vph:.0f} vehicles an hour towards "{approach.id}", '
            f"but {received_vph:.0f} arrive. {cause}"
        )
