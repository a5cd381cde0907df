"""Before and after: arrivals on green under two timings, at like times of day."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from greenband.events.comparing.arms import Arms, span_of_each
from greenband.events.comparing.change import Change, Counts, Verdict, change_between
from greenband.events.records import Condition, Cycles, SignalMeasures

DAY_S = 86_400
_SLOT_S = 900
_SLOTS = DAY_S // _SLOT_S
_THURSDAY, _SATURDAY = 3, 5  # 1970 began on a Thursday


class Basis(StrEnum):
    """How it is known which timing ran when."""

    TIME = "time"
    JOURNAL = "journal"
    TRIAL = "trial"


class Approach(NamedTuple):
    signal: str
    phase: int


class Prediction(NamedTuple):
    before_percent: float
    after_percent: float
    share: float  # of the arrivals under a plan, those whose plan has a prediction

    @property
    def points(self) -> float:
        return self.after_percent - self.before_percent


@dataclass(frozen=True)
class Comparison:
    basis: Basis
    overall: Change | None  # None if no time of day was seen under both timings
    approaches: Mapping[Approach, Change]
    predicted: Prediction | None
    cycles: tuple[Mapping[Condition, int], Mapping[Condition, int]]  # of the approaches with detectors, in each arm
    unmatched: Sequence[Approach]  # with detectors, but no like time of sound counts in both arms
    ungrouped: Sequence[str]  # signals of the log that have no arms

    @property
    def verdict(self) -> Verdict:
        return self.overall.verdict if self.overall else Verdict.TOO_LITTLE_DATA


class _Sorted(NamedTuple):
    """An approach's cycles, and which of them fall in each arm."""

    cycles: Cycles
    inside: tuple[NDArray[np.bool_], NDArray[np.bool_]]
    predicted: NDArray[np.float64]  # each cycle's two shares, or NaN

    def normal(self, arm: int) -> NDArray[np.bool_]:
        return self.inside[arm] & np.equal(self.cycles.condition, Condition.NORMAL)


def compare(measures: Sequence[SignalMeasures], arms: Mapping[str, Arms], basis: Basis = Basis.TIME) -> Comparison:
    """`arms` is by signal. A cycle counts if it is normal, and lies wholly in a span of just one arm."""
    detected = {
        Approach(signal.id, number): _sorted(phase.cycles, arms[signal.id])
        for signal in measures
        if signal.id in arms
        for number, phase in sorted(signal.phases.items())
        if phase.detectors
    }
    days = np.unique(np.concatenate([[], *(np.unique(each.cycles.start_s // DAY_S) for each in detected.values())]))
    counts = {key: [_counts(each.cycles, each.normal(arm), days) for arm in (0, 1)] for key, each in detected.items()}
    changes = {key: change for key, pair in counts.items() if (change := change_between(*pair))}
    pooled = (_stacked([counts[key][arm] for key in changes]) for arm in (0, 1))
    return Comparison(
        basis=basis,
        overall=change_between(*pooled) if changes else None,
        approaches=changes,
        predicted=_prediction([detected[key] for key in changes or detected]),
        cycles=(_conditions(list(detected.values()), 0), _conditions(list(detected.values()), 1)),
        unmatched=[key for key in detected if key not in changes],
        ungrouped=[signal.id for signal in measures if signal.id not in arms],
    )


def is_weekend(days: NDArray[np.float64]) -> NDArray[np.bool_]:
    """Of whole days since 1970."""
    return (days + _THURSDAY) % 7 >= _SATURDAY


def _sorted(cycles: Cycles, arms: Arms) -> _Sorted:
    before, after = (span_of_each(cycles, spans) for spans in arms)
    unknown = (np.nan, np.nan)
    predicted = np.array([*(span.predicted or unknown for span in arms.after), unknown])[after]
    return _Sorted(cycles, ((before >= 0) & (after < 0), (after >= 0) & (before < 0)), predicted)


def _counts(cycles: Cycles, chosen: NDArray[np.bool_], days: NDArray[np.float64]) -> Counts:
    day, time_s = np.divmod(cycles.start_s[chosen], DAY_S)
    place = (is_weekend(day) * _SLOTS + time_s // _SLOT_S).astype(np.intp), np.searchsorted(days, day)
    counts = Counts(np.zeros((2 * _SLOTS, len(days))), np.zeros((2 * _SLOTS, len(days))))
    np.add.at(counts.arrivals, place, cycles.arrivals[chosen])
    np.add.at(counts.on_green, place, cycles.arrivals_on_green[chosen])
    return counts


def _stacked(counts: Sequence[Counts]) -> Counts:
    return Counts(*map(np.concatenate, zip(*counts, strict=True)))


def _conditions(approaches: Sequence[_Sorted], arm: int) -> dict[Condition, int]:
    return {
        condition: sum(int((each.cycles.condition[each.inside[arm]] == condition).sum()) for each in approaches)
        for condition in Condition
    }


def _prediction(approaches: Sequence[_Sorted]) -> Prediction | None:
    """The mean over the plans that ran, each weighted by the arrivals counted under it."""
    sums, covered, arrivals = np.zeros(2), 0, 0
    for each in approaches:
        known = each.normal(1) & ~np.isnan(each.predicted[:, 0])
        sums += each.cycles.arrivals[known] @ each.predicted[known]
        covered += int(each.cycles.arrivals[known].sum())
        arrivals += int(each.cycles.arrivals[each.normal(1)].sum())
    if not covered:
        return None
    return Prediction(100 * float(sums[0]) / covered, 100 * float(sums[1]) / covered, covered / arrivals)
