"""Distances and speeds in the engineer's units."""

from collections.abc import Sequence
from typing import NamedTuple


class Units(NamedTuple):
    length: str
    length_m: float
    speed: str
    speed_kmh: float
    far: str  # the unit that `speed` is an hour's worth of

    def distance(self, distance_m: float) -> str:
        return f"{distance_m / self.length_m:,.0f} {self.length}"

    def journey(self, distance_m: float) -> str:
        far = distance_m / 1000 / self.speed_kmh
        return f"{far:.1f} {self.far}" if far >= 1 else self.distance(distance_m)

    def speeds(self, speeds_kmh: Sequence[float]) -> str:
        """One speed, or the slowest and the fastest."""
        ends = (f"{round(end(speeds_kmh) / self.speed_kmh, 1):g}" for end in (min, max))
        return "\N{EN DASH}".join(dict.fromkeys(ends)) + f" {self.speed}"


METRES = Units("m", 1.0, "km/h", 1.0, "km")
FEET = Units("ft", 0.3048, "mph", 1.609344, "mi")
