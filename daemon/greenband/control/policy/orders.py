"""What the policy can ask of the world."""

from collections.abc import Mapping
from dataclasses import dataclass

from greenband.control.policy.controllers.staging import Staging
from greenband.timing.problem import Problem


@dataclass(frozen=True)
class Solve:
    """Given at every look for as long as the answer matters."""

    basis: str
    problem: Problem
    again: bool  # an old answer may be searched for afresh


@dataclass(frozen=True)
class Check:
    """Read these controllers again, unless that has only just been done. The outcome is `Done`."""

    group: str
    signals: frozenset[str]
    staging: frozenset[str]  # of those, the ones whose tables matter too


@dataclass(frozen=True)
class Stage:
    """The outcome is `Done`."""

    group: str
    stagings: Mapping[str, Staging]


@dataclass(frozen=True)
class Command:
    """The outcome is `Done`."""

    group: str
    commands: Mapping[str, int]


@dataclass(frozen=True)
class Renew:
    commands: Mapping[str, int]


@dataclass(frozen=True)
class CloseTransaction:
    signal: str


Order = Solve | Check | Stage | Command | Renew | CloseTransaction
