"""The building blocks of every file format: a strict base model and the value types."""

from collections import Counter
from collections.abc import Hashable, Iterable
from typing import Annotated, Literal, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, StringConstraints

MAX_CYCLE_S = 255  # NTCIP holds a cycle in one byte
_Item = TypeVar("_Item", bound=Hashable)


class Model(BaseModel):
    """Immutable, and an unknown key is an error: a misspelt setting must never be ignored."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)


def _number_as_text(value: object) -> object:
    return str(value) if type(value) is int else value


Name = Annotated[str, StringConstraints(min_length=1, max_length=200), BeforeValidator(_number_as_text, str | int)]
Flag = Annotated[bool, Field(strict=True)]
Seconds = Annotated[float, Field(strict=True, ge=0, le=MAX_CYCLE_S)]
WholeSeconds = Annotated[int, Field(strict=True, ge=0, le=MAX_CYCLE_S)]
Cycle = Annotated[float, Field(strict=True, ge=10, le=MAX_CYCLE_S)]
Distance = Annotated[float, Field(strict=True, gt=0, le=50_000)]
Speed = Annotated[float, Field(strict=True, ge=5, le=200)]
Weight = Annotated[float, Field(strict=True, ge=0, le=10_000)]
PhaseNumber = Annotated[int, Field(strict=True, ge=1, le=255)]

Rings = tuple[tuple[tuple[PhaseNumber, ...], ...], ...]
"""Ring, then barrier group, then phases in running order."""

OffsetReference = Literal[
    "first_green_start",
    "last_green_start",
    "first_green_end",
    "last_green_end",
    "first_yellow_end",
    "last_yellow_end",
    "first_red_end",
    "last_red_end",
]


def repeated(items: Iterable[_Item]) -> list[_Item]:
    """The items that occur more than once."""
    return [item for item, count in Counter(items).items() if count > 1]


def plain(seconds: float) -> int | float:
    """A whole number without its decimal point, as files and controllers show it."""
    return int(seconds) if seconds == int(seconds) else seconds
