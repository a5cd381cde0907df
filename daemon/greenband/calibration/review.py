"""How far a calibration can be believed: how the model fits the street, and which detectors it missed most."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from greenband.calibration.calibrate import Calibration
from greenband.calibration.greens import SignalGreens
from greenband.calibration.lanes import USUAL_SETBACK_M
from greenband.calibration.network import Basis, Network, TurnKey
from greenband.calibration.records import Floats, seconds_since, starts_of
from greenband.calibration.speeds import Arrivals, Links
from greenband.events.detectors import Use
from greenband.timing.approaches import Approach
from greenband.timing.links import feeding_signals, through_turn
from greenband.timing.problem import travel_s
from greenband.traffic.network import platoon_filters

BIN_S = 3
_WORTH_OF_A_SPEED = 0.3  # an unknown speed costs about as much as this uncertainty in the link's volume
_WORTH_OFF_THE_STREET = 0.5  # offsets depend less on side streets
_LEAST_UNCERTAINTY_VPH = 25


@dataclass(frozen=True, eq=False)
class LinkFit:
    """Vehicles an hour in each bin of the cycle, counted from when the street's red began."""

    approach: str
    from_signal: str
    at_stop_bar: bool  # or else at the advance detectors
    green_share: Floats
    measured_vph: Floats
    before_vph: Floats
    after_vph: Floats

    def misplaced_share(self, modelled_vph: Floats) -> float:
        """The share of the vehicles that the model has at the wrong time, or has too many or too few of."""
        return float(np.abs(modelled_vph - self.measured_vph).sum() / (modelled_vph + self.measured_vph).sum())


class WantedDetector(NamedTuple):
    approach: str
    advice: str
    uncertainty_vph: float


def link_fits(calibration: Calibration) -> Iterator[LinkFit]:
    """The model is run on the logged greens, with the old traffic and with the new. It is not shown any pulses."""
    sample, upstream = calibration.sample, feeding_signals(calibration.after.approaches)
    seen = Links(calibration.after, sample, calibration.lane_groups)
    models = [_Replay(network, calibration) for network in (calibration.before, calibration.after)]
    for approach in calibration.after.approaches:
        if not {approach.signal, upstream.get(approach.id)} <= sample.records.keys():
            continue
        arrivals = next(seen.arrivals(approach.id), None)
        cycle_s = SignalGreens(calibration.after, approach.signal, sample).cycle_s
        if not (arrivals and cycle_s):
            continue
        green = seen.green(approach.signal, through_turn(approach))
        bins = seconds_since(starts_of(~green)) // BIN_S
        usable = arrivals.logged & sample.in_own_hour(upstream[approach.id]) & (bins < int(cycle_s) // BIN_S)
        if arrivals.vehicles[usable].any():
            seconds = np.maximum(np.bincount(bins[usable]), 1)
            series = (green, 3600 * arrivals.vehicles, *(3600 * each.at(approach, arrivals) for each in models))
            folded = (np.bincount(bins[usable], each[usable]) / seconds for each in series)
            yield LinkFit(approach.id, upstream[approach.id], arrivals.group.use != Use.ADVANCE, *folded)


class _Replay:
    """The delay model's platoons, sent through the greens that were logged."""

    def __init__(self, network: Network, calibration: Calibration) -> None:
        self._links, self._seconds = Links(network, calibration.sample, {}), len(calibration.sample.times_s)
        self._logged = calibration.sample.records.keys()
        self._approaches = {approach.id: approach for approach in network.approaches}
        self._turns, self._feeders, self._speeds_kmh = network.turns(), network.feeders(), network.speeds_kmh()

    def at(self, approach: Approach, arrivals: Arrivals) -> Floats:
        """Vehicles in each second at these detectors."""
        group, own = arrivals.group, self._approaches[approach.id]
        seen_vph = sum(self._turns[key].volume_vph * share for key, share in group.shares.items())
        seen_vph *= len(group.channels) / max(group.lanes, len(group.channels))
        if group.use == Use.ADVANCE:
            return seen_vph * self._arriving(own, group.setback_m or USUAL_SETBACK_M, signals_back=2)
        return self._links.discharged(TurnKey(own.id, through_turn(own).id), seen_vph * self._arriving(own, 0, 2))

    def _arriving(self, approach: Approach, setback_m: float, signals_back: int) -> Floats:
        """For each vehicle an hour of the approach's volume, how many pass a point in each second."""
        feeders = [
            key for key in self._feeders.get(approach.id, ()) if self._approaches[key.approach].signal in self._logged
        ]
        sent_vph = sum(self._turns[key].volume_vph for key in feeders)
        if not (signals_back and sent_vph):
            return np.full(self._seconds, 1 / 3600)
        sent = np.zeros(self._seconds)
        for key in feeders:
            behind = self._arriving(self._approaches[key.approach], 0, signals_back - 1)
            sent += self._links.discharged(key, self._turns[key].volume_vph * behind)
        at_speed_s = travel_s(max(approach.distance_m - setback_m, 1), self._speeds_kmh[approach.id])
        spread = platoon_filters(np.array([at_speed_s]), 1.0, self._seconds)[0]
        platoons = np.maximum(np.fft.irfft(np.fft.rfft(sent) * spread, self._seconds), 0)
        total_vph = max(approach.volume_vph, sent_vph)
        return np.asarray((platoons + (total_vph - sent_vph) / 3600) / total_vph)


def wanted_detectors(calibration: Calibration) -> list[WantedDetector]:
    """Those that would settle the most traffic come first."""
    on_streets = calibration.after.routes_by_approach()
    wanted = []
    for approach in calibration.after.approaches:
        values = {turn.id: calibration.volumes_vph[TurnKey(approach.id, turn.id)] for turn in approach.turns}
        uncounted = {turn: value for turn, value in values.items() if value.basis != Basis.COUNTED}
        uncertainty_vph = sum(value.new * (value.uncertainty or 0) for value in uncounted.values())
        uncertainty_vph *= 1 if approach.id in on_streets else _WORTH_OFF_THE_STREET
        advice = f"A count of each of the turns {', '.join(uncounted)}"
        wanted.append(WantedDetector(approach.id, advice, uncertainty_vph))
        speed = calibration.speeds_kmh.get(approach.id)
        has_advance = any(
            group.use == Use.ADVANCE and group.channels and approach.id in group.approaches
            for group in calibration.lane_groups.get(approach.signal, ())
        )
        if speed and speed.basis == Basis.KEPT and not has_advance:
            advice = "Advance detectors, with event logs of both signals, to measure the link's speed"
            wanted.append(WantedDetector(approach.id, advice, _WORTH_OF_A_SPEED * approach.volume_vph))
    worthwhile = (each for each in wanted if each.uncertainty_vph >= _LEAST_UNCERTAINTY_VPH)
    return sorted(worthwhile, key=lambda each: -each.uncertainty_vph)
