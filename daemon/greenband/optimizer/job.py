"""What passes between the solver and its child processes."""

import math
from dataclasses import dataclass
from typing import Literal

from greenband.timing.bands import Timing
from greenband.timing.cycles import Splits
from greenband.timing.plan import Forecast, Stage
from greenband.timing.problem import Problem

Source = Literal["model", "annealing", "delay"]
Outcome = Literal["budget spent", "converged", "optimal"]


@dataclass(frozen=True)
class Aim:
    """What is wanted where delay is the objective."""

    band_share: float | None = None  # of the best score: the most that may be traded for delay
    retime: bool = False  # the splits are chosen too


@dataclass(frozen=True)
class Job:
    problem: Problem
    cycles_s: list[float]
    method: str
    seed: int
    deadline_s: float | None  # on the monotonic clock, which processes share
    work: float | None
    aim: Aim | None = None  # None to leave delay out of it
    number: int = 0  # of this child
    children: int = 1
    ready_by_s: float = math.inf  # a child that is ready later than this moves its deadline by as much

    @property
    def leads(self) -> bool:
        """One child solves the model; any others only anneal."""
        return self.number == 0


@dataclass(frozen=True)
class Ready:
    """A child has started and loaded its libraries."""

    late_s: float  # by which its deadline has moved


@dataclass(frozen=True)
class Found:
    source: Source
    cycle_s: float
    timing: Timing
    splits: Splits | None = None  # None if they are only scaled to the cycle
    forecast: Forecast | None = None  # from the search for less delay


@dataclass(frozen=True)
class Tried:
    """A cycle has had its turn in the search for less delay."""

    cycle_s: float


@dataclass(frozen=True)
class Modelled:
    """How one of the paper's methods ended."""

    stages: list[Stage]
    model_score: float | None  # None if no solution was found
    optimal: bool  # no solution of the model is better
    infeasible: bool  # the model has no solution at all


@dataclass(frozen=True)
class Annealed:
    """How a child's annealing ended."""

    time_s: float
    moves: int
    outcome: Outcome
    source: Source = "annealing"


@dataclass(frozen=True)
class Conflict:
    """Constraints that cannot all hold, though any one fewer might."""

    constraints: list[str]


@dataclass(frozen=True)
class Remark:
    text: str
    is_fault: bool = False


Report = Found | Tried | Modelled | Annealed | Conflict | Remark
