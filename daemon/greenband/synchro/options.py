"""What the engineer may choose about an import."""

from dataclasses import dataclass
from typing import Literal

Units = Literal["us", "metric"]
Side = Literal["left", "right"]


@dataclass(frozen=True)
class Options:
    streets: tuple[str, ...] = ()  # keep only streets whose name holds one of these
    groups: tuple[str, ...] = ()  # keep only these groups, each by name or by the INTID of a member
    exclude: tuple[int, ...] = ()  # controllers to leave out
    max_stop_lines: int = 6
    max_gap_m: float = 1700.0  # a little over a mile, the spacing of a section-line grid
    keep_locks: bool = False
    keep_sequences: bool = False
    main_street_swaps: bool = False  # let only the lefts that run with the coordinated phases lead or lag
    units: Units | None = None  # overrides the file's Metric flag
    driving_side: Side | None = None  # None to go by the file's phasing, as far as that shows it
