"""How much band may be given for less delay."""

from typing import NamedTuple

from greenband.timing.merit import Merit


class Floor(NamedTuple):
    """The least that a plan must keep, in the terms of `Merit`."""

    minimums_s: float
    value_s: float
    score_s: float

    @classmethod
    def under(cls, best: Merit, field: Merit, share: float) -> "Floor":
        """A share of the best plan's score may go, but the score never falls below the field's for it."""
        given_s = share * best.score_s
        return cls(
            best.minimums_s,
            best.value_s - given_s,
            max(best.score_s - given_s, min(field.score_s + 0.01, best.score_s)),
        )

    def holds(self, merit: Merit) -> bool:
        return all(have >= least for have, least in zip(merit, self, strict=False))
