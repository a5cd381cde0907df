"""How a signal is marked on a map. No two marks in one key have the same look without their colour."""

from typing import NamedTuple

from greenband.control.policy.controllers import ControllerState


class Mark(NamedTuple):
    path: str  # about the origin, and reaching about 6 pixels from it
    fill: str


_CIRCLE = "M-5.5 0a5.5 5.5 0 1 0 11 0a5.5 5.5 0 1 0 -11 0z"
_SQUARE = "M-5 -5h10v10h-10z"
_DIAMOND = "M0 -7l7 7l-7 7l-7 -7z"
_CROSS = "M-7 -4l3 -3l4 4l4 -4l3 3l-4 4l4 4l-3 3l-4 -4l-4 4l-3 -3l4 -4z"
_STAR = "M0 -8l2.2 5l5.6 .5l-4.2 3.7l1.2 5.5l-4.8 -2.9l-4.8 2.9l1.2 -5.5l-4.2 -3.7l5.6 -.5z"
_RED, _WHITE = "#d92632", "#fff"

CHANGED, UNCHANGED = Mark(_CIRCLE, "#1d2733"), Mark(_CIRCLE, _WHITE)
BY_STATE: dict[str, Mark] = {
    ControllerState.LOST: Mark(_CROSS, _RED),
    ControllerState.LEFT_ALONE: Mark(_SQUARE, "#e06c00"),
    ControllerState.CONTESTED: Mark("M0 -7.5l7.5 13h-15z", _RED),
    ControllerState.UNFIT: Mark("M0 7.5l7.5 -13h-15z", _RED),
    ControllerState.MISPLACED: Mark(_STAR, "#b030b0"),
    ControllerState.READING: Mark(_DIAMOND, _WHITE),
    ControllerState.BEING_EDITED: Mark(_DIAMOND, "#1769c2"),
    ControllerState.ON_ITS_OWN: Mark(_SQUARE, _WHITE),
    ControllerState.OWN_PLAN: Mark(_CIRCLE, "#dcecff"),
    ControllerState.IN_TRANSITION: Mark("M-7 3.5a7 8 0 0 1 14 0z", "#ffc933"),
    ControllerState.IN_STEP: Mark(_CIRCLE, "#1f8f4d"),
}
