"""A plan: new offsets and sequences for a group, with the bands they give and how they were found."""

from typing import Any, Literal

from pydantic import SerializerFunctionWrapHandler, model_serializer

from greenband.timing.bands import Measurement, Setting, Timing, as_timed, measure, score
from greenband.timing.fields import Model, Rings
from greenband.timing.merit import below_minimum
from greenband.timing.problem import Phase, Problem, Route, RouteKey

Method = Literal["auto", "three-step", "two-step", "simultaneous"]
Objective = Literal["delay", "bandwidth"]
BAND_SHARE = 0.3  # of the best score: what may be traded for less delay, unless the user says otherwise


class _Sparse(Model):
    """Written without the keys that have nothing to say."""

    @model_serializer(mode="wrap")
    def _without_nulls(self, serialize: SerializerFunctionWrapHandler) -> dict[str, Any]:
        return {key: value for key, value in serialize(self).items() if value is not None}


class PlannedSignal(_Sparse):
    id: str
    offset_s: float
    rings: Rings
    cycle_s: float | None = None  # with `phases`, only where the plan changes the cycle
    phases: dict[int, Phase] | None = None


class PlannedBand(_Sparse):
    band_s: float
    band_before_s: float
    start_s: float  # system time at which the band opens at the first stop line
    efficiency: float  # band over cycle
    attainability: float  # band over the shortest green on its way
    clear_band_s: float | None = None  # only with queue clearance
    speeds_kmh: tuple[float, ...] | None = None  # only where they are not the design speeds


class PlannedArterial(_Sparse):
    id: str
    outbound: PlannedBand | None = None
    inbound: PlannedBand | None = None


class Stage(_Sparse):
    """One step of a method."""

    name: str
    outcome: str
    time_s: float
    score: float | None = None  # of the best plan once this stage had ended
    added: float | None = None  # to the score, by this stage
    model_score: float | None = None
    solutions: int | None = None
    nodes: int | None = None  # of branch and bound
    iterations: int | None = None  # of the simplex method
    moves: int | None = None  # of annealing
    delay_s: float | None = None  # predicted, for the best plan once this stage had ended


class Forecast(Model):
    """What the traffic model predicts. A vehicle is counted once, however many of the signals it passes."""

    delay_s: float  # a vehicle
    stops: float  # a vehicle
    arrivals_on_green: float  # as a share of all arrivals at stop lines
    delay_veh_h: float  # of all vehicles, in each hour


class Plan(Model):
    format: Literal[1]
    name: str
    cycle_s: float
    method: str
    score: float
    score_before: float
    model_score: float | None = None
    optimal: bool = False
    traffic: Forecast | None = None  # where volumes are known
    traffic_before: Forecast | None = None
    signals: tuple[PlannedSignal, ...]
    arterials: tuple[PlannedArterial, ...]
    stages: tuple[Stage, ...] = ()
    notes: tuple[str, ...] = ()
    fault: str | None = None  # what went wrong with the solver, if anything did
    unmet: tuple[str, ...] = ()
    conflict: tuple[str, ...] = ()

    def bands(self) -> dict[RouteKey, PlannedBand]:
        found: dict[RouteKey, PlannedBand] = {}
        for arterial in self.arterials:
            if arterial.outbound:
                found[arterial.id, "outbound"] = arterial.outbound
            if arterial.inbound:
                found[arterial.id, "inbound"] = arterial.inbound
        return found

    def timing(self) -> Timing:
        return Timing(
            {signal.id: Setting(signal.offset_s, signal.rings) for signal in self.signals},
            {key: band.speeds_kmh for key, band in self.bands().items() if band.speeds_kmh},
        )


def make_plan(problem: Problem, timing: Timing, method: str, rescaled: Problem | None = None) -> Plan:
    """Measure a timing and write it up. `rescaled` is the problem at the plan's cycle, if that is a new one."""
    after = rescaled or problem
    new_cycle = after.cycle_s != problem.cycle_s
    before, measured = measure(problem, as_timed(problem)), measure(after, timing)

    def planned(route: Route, found: Measurement) -> PlannedBand:
        return PlannedBand(
            band_s=round(found.band.width_s, 2),
            band_before_s=round(before[route.key].band.width_s, 2),
            start_s=round(found.band.start_s, 2),
            efficiency=round(found.band.width_s / after.cycle_s, 3),
            attainability=round(found.band.width_s / found.shortest_green_s, 3),
            clear_band_s=round(found.clear.width_s, 2) if any(route.queues_s) else None,
            speeds_kmh=timing.speeds_kmh.get(route.key),
        )

    return Plan(
        format=1,
        name=problem.name,
        cycle_s=after.cycle_s,
        method=method,
        score=round(score(after, measured), 2),
        score_before=round(score(problem, before), 2),
        signals=tuple(
            PlannedSignal(
                id=signal.id,
                offset_s=timing.settings[signal.id].offset_s,
                rings=timing.settings[signal.id].rings,
                cycle_s=signal.cycle_s if new_cycle else None,
                phases=signal.phases if new_cycle else None,
            )
            for signal in after.signals
        ),
        arterials=tuple(
            PlannedArterial(id=arterial.id, **{r.heading: planned(r, measured[r.key]) for r in arterial.routes()})
            for arterial in after.arterials
        ),
        unmet=tuple(
            f'"{route.arterial}" {route.heading} has {width_s:.1f} s of its minimum band of '
            f"{route.direction.min_band_s:g} s"
            for route, width_s in below_minimum(after, measured)
        ),
    )
