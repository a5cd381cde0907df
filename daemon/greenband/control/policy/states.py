"""The named states of a group and of a controller. docs/control.md is drawn from these tables.

At rest, a group goes wherever the rules put it after each poll. To write, it must pass through a fresh check of its
controllers and through the rules once more, so that nothing is written on an old reading. While a write is under way
the rules are not asked: only its outcome moves the group on.
"""

from enum import StrEnum
from typing import NamedTuple


class GroupState(StrEnum):
    OWN_PLANS = "on its own plans"
    SOLVING = "solving"
    AWAITING_APPROVAL = "awaiting approval"
    AT_LIMIT = "at its limit"
    WAITING = "waiting"
    IN_TRANSITION = "in transition"
    IN_STEP = "in step"
    HELD = "held"
    CHECKING = "checking"
    CHECKED = "checked"
    STAGING = "staging"
    COMMANDING = "commanding"
    GOING_BACK = "going back"


AT_REST = {
    GroupState.OWN_PLANS: "Nothing is commanded",
    GroupState.SOLVING: "The search for a plan is running",
    GroupState.AWAITING_APPROVAL: "A plan waits for `greenband approve`",
    GroupState.AT_LIMIT: "A change is due, but a controller has been moved too often",
    GroupState.WAITING: "Something that will pass holds up any change",
    GroupState.IN_TRANSITION: "The plan is commanded, and a controller has yet to reach its offset",
    GroupState.IN_STEP: "Every commanded controller runs the plan",
    GroupState.HELD: "The operator has handed it back, frozen it or rolled it back",
}
WRITING = frozenset({GroupState.CHECKING, GroupState.STAGING, GroupState.COMMANDING, GroupState.GOING_BACK})


class Transition(NamedTuple):
    sources: frozenset[GroupState]
    targets: frozenset[GroupState]
    when: str


def _only(state: GroupState) -> frozenset[GroupState]:
    return frozenset({state})


_RESTING = frozenset(AT_REST)
TRANSITIONS = (
    Transition(_RESTING, _RESTING, "the rules, after each poll"),
    Transition(_RESTING, _only(GroupState.CHECKING), "a write is due"),
    Transition(_only(GroupState.CHECKING), _only(GroupState.CHECKED), "the controllers were read again"),
    Transition(_only(GroupState.CHECKED), _RESTING, "the write is no longer due"),
    Transition(_only(GroupState.CHECKED), _only(GroupState.CHECKING), "it is now due at other controllers"),
    Transition(_only(GroupState.CHECKED), _only(GroupState.STAGING), "a spare lacks the plan"),
    Transition(_only(GroupState.CHECKED), _only(GroupState.COMMANDING), "every spare holds it"),
    Transition(_only(GroupState.STAGING), _only(GroupState.WAITING), "done, or failed"),
    Transition(_only(GroupState.COMMANDING), _only(GroupState.WAITING), "done"),
    Transition(_only(GroupState.COMMANDING), _only(GroupState.GOING_BACK), "a new plan was refused"),
    Transition(_only(GroupState.GOING_BACK), _only(GroupState.WAITING), "done"),
)
_ALLOWED = {(source, target) for each in TRANSITIONS for source in each.sources for target in each.targets}


def require_transition(source: GroupState, target: GroupState) -> None:
    """Ending the daemon is safer than carrying on from a state that nobody planned for."""
    if (source, target) not in _ALLOWED:
        raise RuntimeError(f'a group cannot go from "{source}" to "{target}"')


class ControllerState(StrEnum):
    LOST = "lost"
    LEFT_ALONE = "left alone"
    CONTESTED = "contested"
    READING = "reading"
    ON_ITS_OWN = "on its own"
    UNFIT = "unfit"
    MISPLACED = "misplaced"
    BEING_EDITED = "being edited"
    OWN_PLAN = "own plan"
    IN_TRANSITION = "in transition"
    IN_STEP = "in step"


class Standing(NamedTuple):
    when: str
    writable: bool = True  # its lease may be renewed, and it may be handed back
    trouble: bool = False  # it is an alarm once it has lasted for settle_s,
    urgent: bool = False  # or at once
    routine: bool = False  # it is expected to pass, and gets longer than settle_s to do so
    proven: bool = False  # it took cycles to find, so it gets no more time to pass


STANDINGS = {
    ControllerState.LOST: Standing("It does not answer", writable=False, trouble=True),
    ControllerState.LEFT_ALONE: Standing(
        "Flash, preemption, manual control, held free, a wrong clock, a master's interconnect, "
        "or another system's command, hold, omit or force-off",
        writable=False,
        trouble=True,
    ),
    ControllerState.CONTESTED: Standing(
        "Someone else has changed what Greenband wrote or commanded", trouble=True, urgent=True
    ),
    ControllerState.READING: Standing("Its tables are being read", trouble=True, routine=True),
    ControllerState.ON_ITS_OWN: Standing(
        "It is excluded or in no group, or its own schedule calls for free running, or for flash now or soon"
    ),
    ControllerState.UNFIT: Standing(
        "Invalid timing, rings unlike the site's, no lease, an unusable spare, someone's open transaction, "
        "or another system zero than its group's; or it is set aside",
        trouble=True,
        urgent=True,
    ),
    ControllerState.MISPLACED: Standing(
        "Its greens were seen to fall elsewhere than its tables and the site put them",
        trouble=True,
        urgent=True,
        proven=True,
    ),
    ControllerState.BEING_EDITED: Standing("Its own timing has just been edited", trouble=True, routine=True),
    ControllerState.OWN_PLAN: Standing("It is available, and not commanded"),
    ControllerState.IN_TRANSITION: Standing("It is commanded, and has yet to reach its offset"),
    ControllerState.IN_STEP: Standing("It runs what Greenband commanded"),
}
