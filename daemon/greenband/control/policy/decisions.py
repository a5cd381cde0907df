"""What the daemon can decide for a group. Each decision carries the one sentence that explains it."""

from dataclasses import dataclass

from greenband.control.policy.deployment import Deployment
from greenband.timing.plan import Plan


@dataclass(frozen=True)
class Hold:
    reason: str
    advice: Plan | None = None  # a better plan that is not being commanded
    settles: bool = False  # the timing has been weighed against a sound solution, and stands until something changes


@dataclass(frozen=True)
class Solve:
    reason: str


@dataclass(frozen=True)
class Push:
    """Stage the whole group, then command the whole group; or leave it as it was."""

    reason: str
    deployment: Deployment


@dataclass(frozen=True)
class Stage:
    """Write the next period's plan into the idle spares, and command nothing."""

    reason: str
    deployment: Deployment


@dataclass(frozen=True)
class Align:
    """Bring each stray controller to a deployment that is, or now becomes, the one in force."""

    reason: str
    deployment: Deployment
    blamed: tuple[str, ...] = ()  # controllers that failed, and are not to be trusted for a while
    undoes: bool = False  # the deployment in force is given up, and is never gone back to


@dataclass(frozen=True)
class Confirm:
    reason: str


Decision = Hold | Solve | Push | Stage | Align | Confirm
