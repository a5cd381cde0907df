"""A plan: new offsets and sequences for a group, with the bands they give and how they were found."""

from typing import Any, Literal

from pydantic import SerializerFunctionWrapHandler, model_serializer

from greenband.timing.bands import Measurement, Setting, Timing, as_timed, measure, score
from greenband.timing.cycles import with_splits
from greenband.timing.fields import Model, Rings
from greenband.timing.merit import below_minimum
from greenband.timing.problem import Phase, Problem, Route, RouteKey

Method = Literal["auto", "three-step", "two-step", "simultaneous"]
Objective = Literal["delay", "bandwidth"]
BAND_SHARE = 0.3  # of the best score: a cautious limit on what is traded for less delay, for a user who wants one


class _Sparse(Model):
    """Written without the keys that have nothing to say."""

    @model_serializer(mode="wrap")
    def _without_nulls(self, serialize: SerializerFunctionWrapHandler) -> dict[str, Any]:
        return {key: value for key, value in serialize(self).items() if value is not None}


class PlannedSignal(_Sparse):
    id: str
    offset_s: float
    rings: Rings
    cycle_s: float | None = None  # with `phases`, only where the plan chooses the cycle or the splits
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
    overload_veh_h: float = 0.0  # of that, from movements over capacity

    @property
    def changeable_veh_h(self) -> float:
        """The delay that offsets and sequences bear on."""
        return self.delay_veh_h - self.overload_veh_h

    def gain_percent(self, before: "Forecast") -> float:
        """The delay saved. Overload that both timings have is left out, or one wrong count could hide any gain."""
        changeable_veh_h = before.delay_veh_h - min(before.overload_veh_h, self.overload_veh_h)
        return 100 * (before.delay_veh_h - self.delay_veh_h) / changeable_veh_h if changeable_veh_h > 0 else 0.0


class CycleTried(Model):
    """The least predicted delay that was found on one cycle length."""

    cycle_s: float
    delay_s: float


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
    delay_gain_percent: float | None = None
    signals: tuple[PlannedSignal, ...]
    arterials: tuple[PlannedArterial, ...]
    cycles: tuple[CycleTried, ...] = ()  # where cycles were ranked by delay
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


def as_planned(problem: Problem, plan: Plan) -> Problem:
    """The problem on the plan's cycle and splits. Raises CycleError if its signals cannot run them."""
    splits = {each.id: {n: p.split_s for n, p in each.phases.items()} for each in plan.signals if each.phases}
    return with_splits(problem, plan.cycle_s, splits)


def make_plan(
    problem: Problem, timing: Timing, method: str, rescaled: Problem | None = None, *, retimed: bool = False
) -> Plan:
    """Measure a timing and write it up. `rescaled` is the problem on the plan's cycle and splits, if those are new.

    A plan that is `retimed` lists its splits even where they stay as they are.
    """
    after = rescaled or problem
    pairs = zip(problem.signals, after.signals, strict=True)
    has_splits = retimed or after.cycle_s != problem.cycle_s or any(old.phases != new.phases for old, new in pairs)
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
                cycle_s=signal.cycle_s if has_splits else None,
                phases=signal.phases if has_splits else None,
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
