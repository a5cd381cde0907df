"""What makes a green shorter or longer than its split: detectors and pedestrians. Bands need none of it."""

from typing import Annotated, Literal

from pydantic import Field

from greenband.timing.fields import Flag, Model, Seconds

MAX_EXTENSION_S = 25.5  # that NTCIP holds
Recall = Literal["none", "minimum", "pedestrian", "maximum"]
CallsAnHour = Annotated[float, Field(strict=True, ge=0, le=10_000)]


class ActuatedPhase(Model):
    min_green_s: Seconds = 5.0
    extension_s: Annotated[float, Field(strict=True, ge=0, le=MAX_EXTENSION_S)] = 3.0
    max_green_s: Seconds | None = None  # only where a maximum can end the green before its force-off
    recall: Recall = "none"
    dual_entry: Flag = False


class Actuation(Model):
    """A phase that is not listed is on maximum recall. A coordinated phase never ends early, whatever is listed."""

    force_offs: Literal["fixed", "floating"] = "fixed"
    phases: dict[int, ActuatedPhase]


class Crossing(Model):
    """The pedestrian signal that runs with a phase."""

    walk_s: Seconds
    dont_walk_s: Seconds  # flashing; it ends as the yellow starts
    calls_ph: CallsAnHour = 0.0

    @property
    def length_s(self) -> float:
        return self.walk_s + self.dont_walk_s
