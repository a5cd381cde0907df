"""What a count sheet says of one intersection."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from greenband.counts.typical import Counts

Movement = tuple[str, str]
"""The direction of travel on arrival and the turn, as Synchro names them: `("NB", "L")`.

The directions are NB, SB, EB, WB, NE, NW, SE and SW. The turns are U, L2, L, T, R and R2.
"""


@dataclass(frozen=True, eq=False)
class Intersection:
    sources: tuple[Path, ...]
    id: str | None  # the sheet's INTID, or its site code
    names: tuple[str, ...]  # what the titles, the tab and the file call it, the most telling first
    streets: Mapping[str, str]  # by direction of travel, where the sheet says
    counts: Counts[Movement]  # all classes of motor vehicle together, without columns that were never counted
    pedestrians: Counts[str]  # by the leg that they cross, such as "N", on which SB traffic arrives
    remarks: tuple[str, ...]  # whole sentences, which name their file

    @property
    def label(self) -> str:
        """What messages call it, and what the user types to match it."""
        return self.id or self.names[0]
