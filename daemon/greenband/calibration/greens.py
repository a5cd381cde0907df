"""What a signal's real greens say of its traffic, and how often pedestrians call.

No turn carries more than its greens can serve. A phase that is often skipped has little traffic, and one that gaps out
is about as long as its queue needs. These are rough, and are used only for turns that no detector sees.
"""

from collections.abc import Collection, Iterator
from dataclasses import dataclass

import numpy as np

from greenband.calibration.network import Network, TurnKey, side_of
from greenband.calibration.records import Floats, Sample, starts_of
from greenband.calibration.volumes import Evidence, Kind
from greenband.timing.approaches import LANE_VPH, Turn

_SOURCE = "real greens"
_FEWEST_CYCLES = 8
_ALWAYS_SERVED = 0.85  # of cycles. Beyond this, skipping says too little
_FIXED_S = 1.5  # greens that vary by less than this do not follow the traffic
_START_AND_GAP_S, _HEADWAY_S = 5.0, 2.2
_USUAL_LOAD = 0.5  # of the capacity of a split that was chosen for its traffic
_BUNCHED = 3.0  # times as many vehicles can hide in the same cycles, if they come in bunches
_CALLING_ON_RED = 0.3  # the share of turns on red that wait long enough to call their phase
_ROUGH_UNCERTAINTY, _SPLIT_UNCERTAINTY, _CAPACITY_UNCERTAINTY = 0.45, 0.6, 0.1


@dataclass(frozen=True)
class _Phase:
    greens_s: Floats  # the length of each
    green_share: float
    served_share: float  # of cycles


class SignalGreens:
    """The greens of one signal, in the sample's hours."""

    def __init__(self, network: Network, signal_id: str, sample: Sample) -> None:
        self._id, self._sample, self._record = signal_id, sample, sample.records[signal_id]
        self._turns = {
            TurnKey(each.id, turn.id): turn for each in network.approaches_at(signal_id) for turn in each.turns
        }
        self._street_phases = network.street_phases(signal_id)
        self._seconds = sample.in_own_hour(signal_id)
        self._greens_s = {phase: self._in_hour(greens_s) for phase, greens_s in self._record.greens_s.items()}
        most_served = max(self._greens_s.values(), key=len, default=np.zeros((0, 2)))
        has_cycles = len(most_served) >= _FEWEST_CYCLES
        self.cycle_s = self._shortest_usual_interval_s() if has_cycles else None

    def _in_hour(self, greens_s: Floats) -> Floats:
        return np.asarray(greens_s[np.isin(greens_s[:, 0].astype(np.int64), self._sample.times_s[self._seconds])])

    def _shortest_usual_interval_s(self) -> float:
        """The street's green ends at the same point of each cycle, unless nobody else called."""
        phases = [phase for phase in self._street_phases if len(self._greens_s.get(phase, ())) >= _FEWEST_CYCLES]
        ends_s = max((self._greens_s[phase] for phase in phases or self._greens_s), key=len)[:, 1]
        intervals_s = np.diff(ends_s)
        return float(np.median(intervals_s[intervals_s < 1.5 * np.quantile(intervals_s, 0.25)]))

    def _phase(self, number: int, cycle_s: float) -> _Phase:
        lengths_s = np.diff(self._greens_s[number])[:, 0]
        logged_s = self._seconds.sum()
        return _Phase(lengths_s, lengths_s.sum() / logged_s, len(lengths_s) * cycle_s / logged_s)

    def _calls_ph(self, calls: float, cycle_s: float) -> float:
        """However many call in one cycle, it shows as one."""
        served_share = min(calls * cycle_s / self._seconds.sum(), 0.95)
        return float(-np.log1p(-served_share) * 3600 / cycle_s)

    def pedestrian_calls_ph(self) -> dict[int, float]:
        """By phase. Empty if the log has no pedestrian events at all."""
        if not self.cycle_s:
            return {}
        return {
            phase: self._calls_ph(float(self._sample.tally(calls_s)[self._seconds].sum()), self.cycle_s)
            for phase, calls_s in self._record.pedestrian_calls_s.items()
        }

    def evidence(self, detected: Collection[TurnKey], guessed: Collection[str]) -> Iterator[Evidence]:
        """`detected` are the turns that a detector sees, and `guessed` the approaches that have no real volumes."""
        if not self.cycle_s:
            return
        unseen = {key: turn for key, turn in self._turns.items() if key not in detected and turn.lanes}
        for key, turn in unseen.items():
            phases = (*turn.phases, *turn.permitted_phases)
            if phases and set(phases) <= self._greens_s.keys() and not turn.turns_on_red:
                yield self._capacity(key, turn, phases)
        for together in self._phases_that_run_together():
            callers = {key: turn for key, turn in self._turns.items() if self._calling_phase(key) in together}
            if callers.keys() & unseen.keys():
                yield from self._demand(together, callers, self.cycle_s, guessed)

    def _capacity(self, key: TurnKey, turn: Turn, phases: Collection[int]) -> Evidence:
        green = self._sample.green(self._id, phases) & self._seconds
        green_share = (green.sum() + 2 * starts_of(green).sum()) / self._seconds.sum()  # some go on the yellow
        most_vph = (turn.saturation_vph or LANE_VPH * turn.lanes) * green_share
        return Evidence({key: 1.0}, float(most_vph), _CAPACITY_UNCERTAINTY, Kind.AT_MOST, _SOURCE)

    def _calling_phase(self, key: TurnKey) -> int | None:
        turn = self._turns[key]
        through = self._turns.get(TurnKey(key.approach, "T"), turn)
        return next(iter(turn.phases or turn.permitted_phases or (() if turn.lanes else through.phases)), None)

    def _phases_that_run_together(self) -> list[set[int]]:
        """Two side streets often start and end together, so that either one's traffic explains both greens."""
        groups: list[set[int]] = []
        for phase in sorted(self._greens_s.keys() - self._street_phases):
            ends_s = self._greens_s[phase][:, 1].round()
            for group in groups:
                others_s = self._greens_s[min(group)][:, 1].round()
                if len(np.intersect1d(ends_s, others_s)) >= _ALWAYS_SERVED * max(len(ends_s), len(others_s), 1):
                    group.add(phase)
                    break
            else:
                groups.append({phase})
        return groups

    def _demand(
        self, phases: set[int], callers: dict[TurnKey, Turn], cycle_s: float, guessed: Collection[str]
    ) -> Iterator[Evidence]:
        phase = max((self._phase(number, cycle_s) for number in sorted(phases)), key=lambda each: each.green_share)
        also_permitted = any(turn.phases and turn.permitted_phases for turn in callers.values())
        uncertainty = _SPLIT_UNCERTAINTY if also_permitted else _ROUGH_UNCERTAINTY  # then some never need their arrow
        if phase.served_share < _ALWAYS_SERVED:
            on_foot_ph = sum(calls_ph for number, calls_ph in self.pedestrian_calls_ph().items() if number in phases)
            shares = {key: _CALLING_ON_RED if turn.turns_on_red else 1.0 for key, turn in callers.items()}
            vph = max(self._calls_ph(len(phase.greens_s), cycle_s) - on_foot_ph, 0)
            yield Evidence(shares, vph, uncertainty, Kind.ESTIMATE, _SOURCE)
            must_call = {key: 1.0 for key, turn in callers.items() if not turn.turns_on_red}
            if must_call and not also_permitted:
                yield Evidence(must_call, _BUNCHED * vph, _CAPACITY_UNCERTAINTY, Kind.AT_MOST, _SOURCE)
            return
        with_lanes = {key: turn for key, turn in callers.items() if turn.lanes and side_of(key.turn) != "R"}
        if not with_lanes:
            return
        busiest_vph = max(turn.volume_vph / turn.lanes for turn in with_lanes.values())
        critical = {key: turn for key, turn in with_lanes.items() if turn.volume_vph / turn.lanes >= 0.8 * busiest_vph}
        a_lane = {key: 1 / (turn.lanes * len(critical)) for key, turn in critical.items()}
        if phase.greens_s.std() >= _FIXED_S:
            a_cycle = max((np.median(phase.greens_s) - _START_AND_GAP_S) / _HEADWAY_S, 1)
            yield Evidence(a_lane, float(0.8 * a_cycle * 3600 / cycle_s), uncertainty, Kind.ESTIMATE, _SOURCE)
        elif all(key.approach in guessed for key in critical):
            usual_vph = _USUAL_LOAD * LANE_VPH * phase.green_share
            yield Evidence(a_lane, usual_vph, _SPLIT_UNCERTAINTY, Kind.ESTIMATE, _SOURCE)
