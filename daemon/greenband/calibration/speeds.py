"""Each link's speed, from how the vehicles that leave one signal arrive at the next.

The departures upstream are delayed by a spread of travel times, and the spread is chosen under which the pulses
downstream are most likely. Every second is used as it came, and is not folded into a cycle, so that the chance ups and
downs of the traffic tell one cycle from the next.

Pulses downstream are best taken from advance detectors, but not while a queue stands on them. Stop-bar loops will do
once the queue has cleared. Where nothing counts the departures, they are modelled on the real greens.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from statistics import fmean
from typing import NamedTuple

import numpy as np

from greenband.calibration.lanes import USUAL_SETBACK_M, LaneGroup
from greenband.calibration.network import Basis, Network, TurnKey, Value, side_of
from greenband.calibration.records import Floats, Sample, seconds_since, starts_of
from greenband.events.codes import Flags
from greenband.events.detectors import Use
from greenband.timing.approaches import LANE_VPH, Approach, Turn
from greenband.timing.links import feeding_signals, through_turn
from greenband.traffic.network import CRUISING_SHARE

_SLOWEST, _FASTEST = 0.45, 1.6  # of the old speed: the range that is searched
_SPEEDS_TRIED = 65
_SPREADS = (0.06, 0.11, 0.18)  # standard deviations of the travel time, as shares of it
_LONGEST_TRAVEL_S = 280
_TURNING_S = 2  # by which a vehicle that turns into the link is later
_START_UP_S, _INTO_YELLOW_S = 3, 3  # at which the first and the last vehicle clear the stop line
_PERMITTED_SHARE = 0.4  # of the saturation flow
_QUEUE_ON_DETECTOR_S, _QUEUE_CLEARS_S = 2.5, 8
_FREE_FLOW_GAP_S, _MOVING_OFF_S = 3, 6
_MOST_QUEUED = 0.4  # of the time
_FEWEST_VEHICLES = 60
_ROUNDS = 25
_CLEAR_FIT = 8.0  # in log likelihood, by which the best speed must beat any that is far from it
_FAR = 0.25
_METHOD_UNCERTAINTY, _MODELLED_UNCERTAINTY, _STOP_BAR_UNCERTAINTY = 0.025, 0.03, 0.03
_POSITION_UNCERTAINTY_M, _UNKNOWN_SETBACK_UNCERTAINTY_M = 8.0, 35.0
_LAUNCH_UNCERTAINTY_S = 0.8  # on a short link, much of the time goes in gathering speed
_SLACK_LIKELIHOOD = 4.0  # vehicles travel in bunches, so each says less than the likelihood takes it to
_SURE_SPEED, _USABLE_SPEED = 0.065, 0.15  # uncertainties, as shares
_OPPOSITE_UNCERTAINTY = 0.04
_UNLIKE_SPEEDS = 0.25  # the most by which the two directions of a road are believed to differ
_CLEAR_DEVIATIONS = 2.0


class Measured(NamedTuple):
    speed_kmh: float
    uncertainty: float  # a standard deviation, as a share
    source: str


@dataclass(frozen=True, eq=False)
class Arrivals:
    """Vehicles in each second of the sample, at detectors on a link."""

    group: LaneGroup
    vehicles: Floats
    logged: Flags
    flowing: Flags  # no queue held them up

    @property
    def is_congested(self) -> bool:
        """Then even those who do not stop on the detectors have been slowed on their way to them."""
        queued_s = (self.logged & ~self.flowing).sum()
        return self.group.use == Use.ADVANCE and bool(queued_s > _MOST_QUEUED * self.logged.sum())


@dataclass(frozen=True, eq=False)
class Departures:
    """Vehicles that entered a link in each second of the sample."""

    straight_on: Floats
    turning: Floats
    logged: Flags
    are_counted: bool


def estimate_speeds(network: Network, links: "Links") -> tuple[dict[str, Value], list[str]]:
    """By the approach at which each link ends, and warnings. A road's two directions inform each other."""
    old_kmh, upstream = network.speeds_kmh(), feeding_signals(network.approaches)
    ends = {each.id: (upstream[each.id], each.signal) for each in network.approaches if each.id in upstream}
    going_back = {(to, behind): key for key, (behind, to) in ends.items() if behind != to}
    found = {key: links.measure(key) for key in ends}
    values, warnings = {}, []
    for key, (behind, ahead) in ends.items():
        back_key = going_back.get((behind, ahead))
        own, back = found[key], found[back_key] if back_key and old_kmh[back_key] == old_kmh[key] else None
        if isinstance(back, Measured):
            back = Measured(back.speed_kmh, math.hypot(back.uncertainty, _OPPOSITE_UNCERTAINTY), "the other direction")
        measured = [each for each in (own, back) if isinstance(each, Measured)]
        if not measured:
            values[key] = Value(old_kmh[key], old_kmh[key], Basis.KEPT, str(own))
        elif _disagree(measured, by_more_than=_UNLIKE_SPEEDS):
            values[key] = Value(old_kmh[key], old_kmh[key], Basis.KEPT, "its two directions disagree")
            if (share := measured[0].speed_kmh / measured[1].speed_kmh) < 1:
                warnings.append(
                    f'Traffic seems to go from signal "{behind}" to "{ahead}" at {share:.0%} of its speed the other '
                    "way. Check the two controllers' clocks, and look for a queue that fills the link."
                )
        else:
            values[key] = _speed(old_kmh[key], _pooled(measured))
    return values, warnings


def _disagree(measured: Sequence[Measured], by_more_than: float) -> bool:
    speeds_kmh = [each.speed_kmh for each in measured]
    uncertainty = math.hypot(*(each.uncertainty for each in measured))
    return math.log(max(speeds_kmh) / min(speeds_kmh)) > max(by_more_than, _CLEAR_DEVIATIONS * uncertainty)


def _pooled(measured: Sequence[Measured]) -> Measured:
    """A link's own speed comes first, and stands alone if the other direction's is clearly another.

    Their uncertainties have the same causes, so two are no surer than the better one.
    """
    if _disagree(measured, by_more_than=0):
        return measured[0]
    speeds_kmh, weights = [each.speed_kmh for each in measured], [each.uncertainty**-2 for each in measured]
    best = min(measured, key=lambda each: each.uncertainty)
    return best._replace(speed_kmh=fmean(speeds_kmh, weights))


def _speed(old_kmh: float, measured: Measured) -> Value:
    """A rough speed is used only if the old one is clearly wrong, and then errs towards it."""
    change = math.log(measured.speed_kmh / old_kmh)
    if measured.uncertainty > _SURE_SPEED:
        if measured.uncertainty > _USABLE_SPEED or abs(change) < _CLEAR_DEVIATIONS * measured.uncertainty:
            return Value(old_kmh, old_kmh, Basis.KEPT, f"{measured.source}: too unsure", measured.uncertainty)
        change -= math.copysign(measured.uncertainty / 2, change)
    new_kmh = round(min(max(old_kmh * math.exp(change), 5), 200), 1)
    return Value(old_kmh, new_kmh, Basis.INFERRED, measured.source, measured.uncertainty)


class Links:
    """What the logs show at the two ends of each link, given this network's volumes."""

    def __init__(self, network: Network, sample: Sample, groups: Mapping[str, Sequence[LaneGroup]]) -> None:
        self._sample, self._groups = sample, groups
        self._approaches = {approach.id: approach for approach in network.approaches}
        self._turns, self._feeders, self._speeds_kmh = network.turns(), network.feeders(), network.speeds_kmh()

    def measure(self, approach_id: str) -> Measured | str:
        """The speed of the link that ends at this approach, or why it cannot be told."""
        approach, departures = self._approaches[approach_id], self.departures(approach_id)
        if departures is None or approach.signal not in self._sample.records:
            return "needs event logs of both its signals"
        seen = list(self.arrivals(approach_id))
        if any(each.is_congested for each in seen):
            return "its queue reaches past the advance detectors"
        tries = [self._fit(approach, departures, arrivals) for arrivals in seen]
        if found := [each for each in tries if isinstance(each, Measured)]:
            return min(found, key=lambda each: each.uncertainty)
        return tries[0] if tries else "no detector counts its arrivals"

    def arrivals(self, approach_id: str) -> Iterator[Arrivals]:
        """At its advance detectors, and then at its stop-bar loops."""
        approach, sample = self._approaches[approach_id], self._sample
        through = through_turn(approach)
        for use in (Use.ADVANCE, Use.STOP_BAR_COUNT):
            for group in self._counting(TurnKey(approach_id, through.id), use):
                vehicles = sample.vehicles(approach.signal, group.channels)
                if use == Use.ADVANCE:
                    standing = sample.occupied(approach.signal, group.channels, _QUEUE_ON_DETECTOR_S)
                    flowing = seconds_since(standing) > _QUEUE_CLEARS_S
                else:
                    flowing = _after_the_queue(vehicles, self.green(approach.signal, through))
                yield Arrivals(group, vehicles, sample.logged(approach.signal, group.channels), flowing)

    def departures(self, approach_id: str) -> Departures | None:
        feeders = self._feeders.get(approach_id, ())
        signal_id = self._approaches[feeders[0].approach].signal if feeders else ""
        if signal_id not in self._sample.records:
            return None
        straight_on, turning = np.zeros((2, len(self._sample.times_s)))
        logged, are_counted = self._sample.logged(signal_id), True
        busiest = max(feeders, key=lambda key: self._turns[key].volume_vph)
        for key in feeders:
            vehicles, channels = self._leaving(signal_id, key)
            logged &= self._sample.logged(signal_id, channels)
            are_counted &= key != busiest or any(self._counting(key, Use.STOP_BAR_COUNT))
            if side_of(key.turn) == "T":
                straight_on += vehicles
            else:
                turning += _later(vehicles, _TURNING_S)
        return Departures(straight_on, turning, logged, are_counted)

    def _counting(self, key: TurnKey, use: Use) -> list[LaneGroup]:
        groups = self._groups.get(self._approaches[key.approach].signal, ())
        return [
            group
            for group in groups
            if group.use == use and key in group.shares and group.channels and len(group.approaches) == 1
        ]

    def _leaving(self, signal_id: str, key: TurnKey) -> tuple[Floats, Sequence[int]]:
        """One turn's vehicles at the stop line, and the channels that they are known from."""
        turn, sample = self._turns[key], self._sample

        def scaled(vehicles: Floats, channels: Sequence[int]) -> Floats:
            logged = sample.logged(signal_id, channels)
            return vehicles * float(turn.volume_vph / 3600 * logged.sum() / max(vehicles[logged].sum(), 1))

        for group in self._counting(key, Use.STOP_BAR_COUNT):
            channels = [channel for channel in group.channels if key in group.turns_by_channel[channel]]
            if channels:
                return scaled(sample.vehicles(signal_id, channels, leaving=True), channels), channels
        for group in self._counting(key, Use.ADVANCE) if side_of(key.turn) == "T" else ():
            to_stop_line_s = self.travel_s(key.approach, group.setback_m or USUAL_SETBACK_M)
            arriving = _later(sample.vehicles(signal_id, group.channels), round(to_stop_line_s))
            return self.discharged(key, scaled(arriving, group.channels)), group.channels
        return self.discharged(key, np.full(len(sample.times_s), turn.volume_vph / 3600)), ()

    def travel_s(self, approach_id: str, distance_m: float) -> float:
        return distance_m / (CRUISING_SHARE * self._speeds_kmh[approach_id] / 3.6)

    def green(self, signal_id: str, turn: Turn) -> Flags:
        phases = (*turn.phases, *turn.permitted_phases)
        return self._sample.green(signal_id, phases) if phases else np.ones(len(self._sample.times_s), bool)

    def discharged(self, key: TurnKey, arriving: Floats) -> Floats:
        """These arrivals as they leave the stop line, having queued through the real reds."""
        approach, turn = self._approaches[key.approach], self._turns[key]
        owner = turn if turn.lanes else through_turn(approach)
        protected = self._sample.green(approach.signal, owner.phases)
        share = np.where(protected, 1.0, _PERMITTED_SHARE * self.green(approach.signal, owner))
        usable = np.minimum(_later(share, _START_UP_S), np.maximum(share, _later(share, _INTO_YELLOW_S)))
        capacity = usable * (owner.saturation_vph or LANE_VPH * max(owner.lanes, 1)) / 3600
        arriving = arriving * self._sample.logged(approach.signal)
        arriving *= min(1, 0.95 * capacity.sum() / max(arriving.sum(), 1e-9))  # or the queue would never end
        surplus = np.cumsum(arriving - capacity)
        waiting = surplus - np.minimum.accumulate(np.minimum(surplus, 0))
        return np.maximum(arriving - np.diff(waiting, prepend=0), 0)

    def _fit(self, approach: Approach, departures: Departures, arrivals: Arrivals) -> Measured | str:
        is_advance = arrivals.group.use == Use.ADVANCE
        distance_m = approach.distance_m - (arrivals.group.setback_m or USUAL_SETBACK_M) * is_advance
        if distance_m <= 2 * _POSITION_UNCERTAINTY_M:
            return "its advance detectors are too near the signal behind"
        shares = np.geomspace(_SLOWEST, _FASTEST, _SPEEDS_TRIED)
        means_s = self.travel_s(approach.id, distance_m) / shares
        if means_s[-1] * 2 > _LONGEST_TRAVEL_S:
            return "is too long for platoons to hold together"
        lags = min(int(1.6 * means_s[0]) + 5, _LONGEST_TRAVEL_S)
        usable = arrivals.logged & arrivals.flowing & (seconds_since(~departures.logged) > lags)
        if arrivals.vehicles[usable].sum() < _FEWEST_VEHICLES:
            return "too few vehicles arrived without queueing"

        likelihoods = _likelihoods(departures, arrivals.vehicles, usable, means_s, lags)
        best = int(likelihoods.argmax())
        far = np.abs(np.log(shares / shares[best])) > _FAR
        if best in (0, len(shares) - 1) or likelihoods[best] - likelihoods[far].max() < _CLEAR_FIT:
            return "its arrivals show no clear platoon"
        weights = np.exp((likelihoods - likelihoods[best]) / _SLACK_LIKELIHOOD)
        log_share = np.average(np.log(shares), weights=weights)
        position_uncertainty_m = (
            _UNKNOWN_SETBACK_UNCERTAINTY_M if is_advance and not arrivals.group.setback_m else _POSITION_UNCERTAINTY_M
        )
        uncertainties = (
            np.sqrt(np.average((np.log(shares) - log_share) ** 2, weights=weights)),
            position_uncertainty_m / distance_m,
            _LAUNCH_UNCERTAINTY_S / means_s[best],
            _METHOD_UNCERTAINTY,
            0 if departures.are_counted else _MODELLED_UNCERTAINTY,
            0 if is_advance else _STOP_BAR_UNCERTAINTY,
        )
        source = f"platoons at the {'advance detectors' if is_advance else 'stop bar'}"
        speed_kmh = self._speeds_kmh[approach.id] * float(np.exp(log_share))
        return Measured(speed_kmh, math.hypot(*uncertainties), source)


def _later(values: Floats, seconds: int) -> Floats:
    return np.concatenate([np.zeros(seconds), values])[: len(values)]


def _after_the_queue(vehicles: Floats, green: Flags) -> Flags:
    """The part of each green that follows the first gap in its traffic."""
    in_green_s = seconds_since(starts_of(green))
    gap_has_passed = seconds_since(_later(vehicles, 1) > 0) >= _FREE_FLOW_GAP_S
    has_cleared = gap_has_passed & (in_green_s >= _MOVING_OFF_S)
    return np.asarray(green & (seconds_since(has_cleared) < in_green_s))


def _likelihoods(departures: Departures, arrived: Floats, usable: Flags, means_s: Floats, lags: int) -> Floats:
    """For each mean travel time, the Poisson log likelihood of the arrivals, under its best spread and shares.

    The arrivals are a share of those who went straight on, a share of those who turned in, and an even background.
    The shares are found by expectation-maximisation.
    """
    kernels = np.concatenate([_travel_times(means_s, spread, lags) for spread in _SPREADS])
    seconds, with_pulses = np.flatnonzero(usable), np.flatnonzero(usable & (arrived > 0))
    expected, totals = [np.ones((len(kernels), len(with_pulses)))], [np.full(len(kernels), float(len(seconds)))]
    for left in (departures.straight_on, departures.turning):
        expected.append(kernels @ left[with_pulses - np.arange(lags)[:, None]])
        totals.append(kernels @ np.array([left[seconds - lag].sum() for lag in range(lags)]) + 1e-9)
    rates = (np.array(expected) / np.array(totals)[..., None]).astype(np.float32)  # by source, kernel and second
    pulses = arrived[with_pulses].astype(np.float32)
    vehicles = np.full(rates.shape[:2], pulses.sum() / len(rates), np.float32)
    for _ in range(_ROUNDS):
        vehicles *= np.einsum("skt,kt->sk", rates, pulses / np.einsum("sk,skt->kt", vehicles, rates))
    likelihoods = np.log(np.einsum("sk,skt->kt", vehicles, rates), dtype=np.float64) @ pulses
    return np.asarray(likelihoods.reshape(len(_SPREADS), -1).max(axis=0))


def _travel_times(means_s: Floats, spread: float, lags: int) -> Floats:
    """For each mean, the chance of each whole number of seconds: log-normal, and no sharper than the clocks allow."""
    spreads = np.hypot(spread, 0.6 / means_s)[:, None]
    seconds = np.maximum(np.arange(lags), 0.1)
    chances = np.exp(-0.5 * (np.log(seconds / means_s[:, None]) / spreads + spreads / 2) ** 2) / seconds
    return np.asarray(chances / np.maximum(chances.sum(axis=1, keepdims=True), 1e-30))
