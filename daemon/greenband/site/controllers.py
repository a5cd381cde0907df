"""The site's signals: what each controller lends to Greenband, and what cannot be read from it."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from greenband.site.connection import Connection
from greenband.timing.actuation import CallsAnHour
from greenband.timing.fields import Flag, Name, OffsetReference, PhaseNumber, Rings, Seconds, repeated
from greenband.timing.problem import Coordinate
from greenband.timing.rings import check_rings, phases_of

PatternNumber = Annotated[int, Field(strict=True, ge=1, le=253)]
PatternKey = Annotated[int, Field(ge=1, le=253)]  # a key is text in TOML


class Defaults(Connection):
    """Keys that may stand in [defaults] or in a [[signal]], which wins."""

    spare_patterns: tuple[PatternNumber, ...] = ()
    spares_by_pattern: dict[PatternKey, tuple[PatternNumber, ...]] = Field(default_factory=dict)  # by base pattern
    spare_sequences: tuple[Annotated[int, Field(strict=True, ge=1, le=255)], ...] = ()

    @model_validator(mode="after")
    def _spares_differ(self) -> Self:
        if len(self.spare_patterns) not in (0, 2) or repeated(self.spare_patterns):
            raise ValueError("spare_patterns must be two different pattern numbers")
        for base, spares in self.spares_by_pattern.items():
            if len(set(spares)) != len(spares) or len(spares) != 2:
                raise ValueError(f"spares_by_pattern.{base} must be two different pattern numbers")
        if repeated(self.spare_sequences):
            raise ValueError("spare_sequences lists a row twice")
        return self

    @property
    def spares(self) -> frozenset[int]:
        """Every pattern that Greenband may overwrite."""
        return frozenset(self.spare_patterns).union(*self.spares_by_pattern.values())

    def spares_for(self, base: int) -> tuple[int, ...]:
        """The two in which a base pattern may be copied."""
        return self.spares_by_pattern.get(base, self.spare_patterns)


class SiteSignal(Defaults):
    id: Name
    name: Name | None = None
    x_m: Coordinate | None = None
    y_m: Coordinate | None = None
    offset_reference: OffsetReference
    other_references: tuple[OffsetReference, ...] = ()  # that the lamps could not tell from it
    early_yield_s: Seconds = 0.0  # by which actuated coordination may end the coordinated green early
    rings: Rings
    swappable: tuple[tuple[PhaseNumber, PhaseNumber], ...] = ()
    locked: Flag = False
    pedestrian_calls_ph: dict[int, CallsAnHour] = Field(default_factory=dict)  # by phase

    @model_validator(mode="after")
    def _runnable(self) -> Self:
        check_rings(self.rings, self.swappable)
        if strangers := self.pedestrian_calls_ph.keys() - phases_of(self.rings):
            raise ValueError(f"pedestrian_calls_ph names phase {min(strangers)}, which is not in rings")
        return self

    def with_defaults(self, defaults: Defaults) -> "SiteSignal":
        lacking = defaults.model_fields_set - self.own_keys()
        return self.model_copy(update={key: getattr(defaults, key) for key in lacking})
