"""What passes between the solver and its child processes."""

from dataclasses import dataclass
from typing import Literal

from greenband.timing.bands import Timing
from greenband.timing.plan import Stage
from greenband.timing.problem import Problem

Source = Literal["model", "annealing", "delay"]
Outcome = Literal["budget spent", "converged", "optimal"]


@dataclass(frozen=True)
class Job:
    problem: Problem
    cycles_s: list[float]
    method: str
    seed: int
    leads: bool  # one child solves the model; any others only anneal
    deadline_s: float | None  # on the monotonic clock, which processes share
    work: float | None
    band_share: float | None = None  # that may be traded for delay; None to leave delay out of it


@dataclass(frozen=True)
class Found:
    source: Source
    cycle_s: float
    timing: Timing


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


Report = Found | Modelled | Annealed | Conflict | Remark
