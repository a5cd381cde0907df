"""The Purdue coordination diagram of one approach on one day: time of day across, and time in the cycle up."""

import math
from datetime import UTC, date, datetime
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from greenband.events.comparing.comparison import DAY_S, is_weekend
from greenband.events.records import Condition, PhaseMeasures

WIDTH, HEIGHT = 1020, 220
MOST_DOTS = 3000
_TIME_STEPS_S = (60, 300, 900, 1800, 3600, 7200)
_CYCLE_STEPS_S = (10, 20, 30, 60, 120)
_TALLEST_S = 600


class Tick(NamedTuple):
    at: float
    label: str


class Purdue(NamedTuple):
    """The shapes are SVG paths."""

    day: date
    days: int  # that the log has
    arrivals: int  # on that day
    drawn: int
    cut_off: bool  # some cycles are longer than the diagram is high
    greens: str
    yellows: str
    dots: str
    odd: dict[str, str]  # marks over the cycles that are not normal, by their condition's name
    time_ticks: list[Tick]
    cycle_ticks: list[Tick]
    width: int = WIDTH
    height: int = HEIGHT


def purdue(phase: PhaseMeasures) -> Purdue:
    """Of the last day that is about as fully logged as any, a weekday if possible. The phase must have a cycle."""
    cycles = phase.cycles
    lengths_s = cycles.red_s + cycles.green_s + cycles.yellow_s
    days, day_of = np.unique(cycles.start_s // DAY_S, return_inverse=True)
    logged_s = np.bincount(day_of, lengths_s * (cycles.condition != Condition.BROKEN))
    full = np.flatnonzero(logged_s >= 0.9 * logged_s.max())
    day = max(full, key=lambda index: (not is_weekend(days)[index], index))
    shown = day_of == day
    starts_s = cycles.start_s - days[day] * DAY_S
    first_s, last_s = float(starts_s[shown].min()), min(float((starts_s + lengths_s)[shown].max()), DAY_S)
    tall_s = min(1.1 * float(np.percentile(lengths_s[shown], 90, method="higher")), _TALLEST_S)
    step_s = next(step_s for step_s in _CYCLE_STEPS_S if tall_s <= 6 * step_s)
    top_s = step_s * (int(tall_s // step_s) + 1)

    def across(time_s: NDArray[np.floating]) -> NDArray[np.floating]:
        return np.asarray(np.interp(time_s, (first_s, last_s), (0, WIDTH)))

    def up(time_s: NDArray[np.floating]) -> NDArray[np.floating]:
        return np.asarray(np.interp(time_s, (0, top_s), (HEIGHT, 0)))

    left, right = across(starts_s), across(starts_s + lengths_s)
    green, yellow, red = up(cycles.red_s), up(cycles.red_s + cycles.green_s), up(lengths_s)
    sound = shown & (cycles.condition != Condition.BROKEN)
    arrivals = np.flatnonzero(shown[phase.arrival_cycle])
    dots = arrivals[:: math.ceil(len(arrivals) / MOST_DOTS) or 1]
    dots = dots[phase.arrival_s[dots] <= top_s]
    places = across(starts_s[phase.arrival_cycle[dots]] + phase.arrival_s[dots]), up(phase.arrival_s[dots])
    odd = {each.name.lower(): shown & (cycles.condition == each) for each in Condition if each != Condition.NORMAL}
    times_s = _round_times_s(first_s, last_s)
    heights_s = np.arange(0.0, top_s + 1, step_s)
    return Purdue(
        day=datetime.fromtimestamp(days[day] * DAY_S, UTC).date(),
        days=len(days),
        arrivals=len(arrivals),
        drawn=len(dots),
        cut_off=bool((lengths_s[shown] > top_s).any()),
        greens=_bars(left[sound], right[sound], green[sound], yellow[sound]),
        yellows=_bars(left[sound], right[sound], yellow[sound], red[sound]),
        dots="".join(f"M{x:.0f} {y:.0f}h0" for x, y in zip(*places, strict=True)),
        odd={name: _strokes(left[these], right[these]) for name, these in odd.items() if these.any()},
        time_ticks=[
            Tick(float(x), f"{at_s // 3600:02.0f}:{at_s % 3600 // 60:02.0f}")
            for x, at_s in zip(across(times_s), times_s, strict=True)
        ],
        cycle_ticks=[Tick(float(y), f"{at_s:g}") for y, at_s in zip(up(heights_s), heights_s, strict=True)],
    )


def _round_times_s(first_s: float, last_s: float) -> NDArray[np.float64]:
    step_s = next(step_s for step_s in _TIME_STEPS_S if last_s - first_s <= 12 * step_s)
    return np.arange(math.ceil(first_s / step_s), last_s // step_s + 1, dtype=np.float64) * step_s


def _bars(*edges: NDArray[np.floating]) -> str:
    """From the left, right, lower and upper edges, to whole units. A cycle that is narrower than one may vanish."""
    bars = zip(*(np.rint(edge).astype(int).tolist() for edge in edges), strict=True)
    return "".join(f"M{x} {low}h{end - x}V{high}h{x - end}z" for x, end, low, high in bars if end > x)


def _strokes(left: NDArray[np.floating], right: NDArray[np.floating]) -> str:
    return "".join(f"M{x:.1f} 0h{max(end - x, 1.5):.1f}" for x, end in zip(left, right, strict=True))
