"""The Purdue coordination diagram of one approach on one day: time of day across, and time in the cycle up."""

import math
from collections.abc import Sequence
from datetime import date
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from greenband.events.comparing import DAY_S, date_of, is_weekend
from greenband.events.measuring import Condition, PhaseMeasures
from greenband.files.holidays import HolidayOn, no_holidays

WIDTH, HEIGHT = 1020, 220
MOST_DOTS = 3000
_TIME_STEPS_S = (60, 300, 900, 1800, 3600, 7200, 14_400)
_CYCLE_STEPS_S = (10, 20, 30, 60, 120)
_TALLEST_S = 600
_TICK_ROOM = 80  # across, for a time of day
_MARGINS = 80  # that the template puts around a diagram


class Tick(NamedTuple):
    at: float
    label: str


class Purdue(NamedTuple):
    """The shapes are SVG paths."""

    day: date
    days: int  # from which it was chosen
    arrivals: int  # on that day
    drawn: int
    cut_off: bool  # some cycles are longer than the diagram is high
    greens: str
    yellows: str
    dots: str
    odd: dict[str, str]  # marks over the cycles that are not normal, by their condition's name
    time_ticks: list[Tick]
    cycle_ticks: list[Tick]
    width: int
    height: int = HEIGHT


def side_by_side(phases: Sequence[PhaseMeasures], holiday_on: HolidayOn = no_holidays) -> list[Purdue | None]:
    """Diagrams that share the page's width and one scale of cycle time. There is none of a phase without cycles."""
    width = (WIDTH + _MARGINS) // len(phases) - _MARGINS
    drawn = {
        place: (phase, _day_to_draw(phase, holiday_on))
        for place, phase in enumerate(phases)
        if len(phase.cycles.start_s)
    }
    tall_s = min(1.1 * max((_long_cycle_s(*each) for each in drawn.values()), default=0), _TALLEST_S)
    return [_purdue(*drawn[place], width, tall_s) if place in drawn else None for place in range(len(phases))]


def _day_to_draw(phase: PhaseMeasures, holiday_on: HolidayOn) -> float:
    """The last day that is about as fully logged as any, and a working day if possible."""
    cycles = phase.cycles
    days, day_of = np.unique(cycles.start_s // DAY_S, return_inverse=True)
    logged_s = np.bincount(day_of, cycles.length_s * (cycles.condition != Condition.BROKEN))
    full = days[logged_s >= 0.9 * logged_s.max()]
    return float(max(full, key=lambda day: (not holiday_on(date_of(day)), not is_weekend(day), day)))


def _long_cycle_s(phase: PhaseMeasures, day: float) -> float:
    """A broken cycle may span a gap or a flash, so its length says nothing."""
    cycles = phase.cycles.only(phase.cycles.start_s // DAY_S == day)
    sound_s = cycles.length_s[cycles.condition != Condition.BROKEN]
    return float(np.percentile(sound_s, 90, method="higher") if len(sound_s) else cycles.length_s.min())


def _purdue(phase: PhaseMeasures, day: float, width: int, tall_s: float) -> Purdue:
    cycles, lengths_s = phase.cycles, phase.cycles.length_s
    shown = cycles.start_s // DAY_S == day
    starts_s = cycles.start_s - day * DAY_S
    sound = shown & (cycles.condition != Condition.BROKEN)
    ends_s = starts_s + np.where(sound, lengths_s, np.minimum(lengths_s, tall_s))
    first_s, last_s = float(starts_s[shown].min()), min(float(ends_s[shown].max()), DAY_S)
    step_s = next(step_s for step_s in _CYCLE_STEPS_S if tall_s <= 6 * step_s)
    top_s = step_s * (int(tall_s // step_s) + 1)

    def across(time_s: NDArray[np.floating]) -> NDArray[np.floating]:
        return np.asarray(np.interp(time_s, (first_s, last_s), (0, width)))

    def up(time_s: NDArray[np.floating]) -> NDArray[np.floating]:
        return np.asarray(np.interp(time_s, (0, top_s), (HEIGHT, 0)))

    left, right = across(starts_s), across(starts_s + lengths_s)
    green, yellow, red = up(cycles.red_s), up(cycles.red_s + cycles.green_s), up(lengths_s)
    arrivals = np.flatnonzero(shown[phase.arrival_cycle])
    dots = arrivals[:: math.ceil(len(arrivals) / MOST_DOTS) or 1]
    dots = dots[phase.arrival_s[dots] <= top_s]
    places = across(starts_s[phase.arrival_cycle[dots]] + phase.arrival_s[dots]), up(phase.arrival_s[dots])
    odd = {each.name.lower(): shown & (cycles.condition == each) for each in Condition if each != Condition.NORMAL}
    times_s = _round_times_s(first_s, last_s, width // _TICK_ROOM + 1)
    heights_s = np.arange(0.0, top_s + 1, step_s)
    return Purdue(
        day=date_of(day),
        days=len(np.unique(cycles.start_s // DAY_S)),
        arrivals=len(arrivals),
        drawn=len(dots),
        cut_off=bool((lengths_s[sound] > top_s).any()),
        greens=_bars(left[sound], right[sound], green[sound], yellow[sound]),
        yellows=_bars(left[sound], right[sound], yellow[sound], red[sound]),
        dots="".join(f"M{x:.0f} {y:.0f}h0" for x, y in zip(*places, strict=True)),
        odd={name: _strokes(left[these], right[these]) for name, these in odd.items() if these.any()},
        time_ticks=[
            Tick(float(x), f"{at_s // 3600:02.0f}:{at_s % 3600 // 60:02.0f}")
            for x, at_s in zip(across(times_s), times_s, strict=True)
        ],
        cycle_ticks=[Tick(float(y), f"{at_s:g}") for y, at_s in zip(up(heights_s), heights_s, strict=True)],
        width=width,
    )


def _round_times_s(first_s: float, last_s: float, most: int) -> NDArray[np.float64]:
    step_s = next(step_s for step_s in _TIME_STEPS_S if last_s - first_s <= most * step_s)
    return np.arange(math.ceil(first_s / step_s), last_s // step_s + 1, dtype=np.float64) * step_s


def _bars(*edges: NDArray[np.floating]) -> str:
    """From the left, right, lower and upper edges, to whole units. A cycle that is narrower than one may vanish."""
    bars = zip(*(np.rint(edge).astype(int).tolist() for edge in edges), strict=True)
    return "".join(f"M{x} {low}h{end - x}V{high}h{x - end}z" for x, end, low, high in bars if end > x)


def _strokes(left: NDArray[np.floating], right: NDArray[np.floating]) -> str:
    return "".join(f"M{x:.1f} 0h{max(end - x, 1.5):.1f}" for x, end in zip(left, right, strict=True))
