"""The register map. No standard gives one for signal controllers, so it is configuration."""

import tomllib
from collections.abc import Iterator, Mapping
from difflib import get_close_matches
from functools import cache, cached_property
from importlib.resources import files
from itertools import product
from typing import Annotated, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, field_validator, model_validator

from greenband_drivers.modbus.messages import MOST_READ, MOST_WRITTEN, READS, Request
from greenband_drivers.modbus.places import LAST_ADDRESS, Place, Table
from greenband_drivers.points import NTCIP_ONLY_ITEMS, OCTET_ITEMS, OPTIONAL_ITEMS, Item, Point

Register = tuple[Table, int]

_LANDMARKS = 3
_Count = Annotated[int, Field(strict=True, ge=1, le=255)]
_BY_PHASE = (
    *(Item.PHASE_OPTIONS, Item.PHASE_RING, Item.CONCURRENCY, Item.MIN_GREEN),
    *(Item.WALK, Item.PED_CLEAR, Item.YELLOW, Item.RED),
    *(Item.PASSAGE, Item.MAXIMUM_1, Item.MAXIMUM_2),
)
_BY_PATTERN = (Item.CYCLE, Item.OFFSET, Item.SPLIT_NUMBER, Item.SEQUENCE_NUMBER, Item.SYNC_POINT, Item.PATTERN_OPTIONS)
_BY_SPLIT = (Item.SPLIT, Item.SPLIT_MODE, Item.SPLIT_COORDINATED, Item.SPLIT_OPTIONS)
_INDEXES: dict[Item, tuple[str, ...]] = {
    **dict.fromkeys(_BY_PHASE, ("phases",)),
    **dict.fromkeys(_BY_PATTERN, ("patterns",)),
    **dict.fromkeys(_BY_SPLIT, ("split_tables", "phases")),
    Item.SEQUENCE: ("sequences", "rings"),
    Item.ACTION_PATTERN: ("actions",),
    **dict.fromkeys((Item.GREENS, Item.OMITS, Item.HOLDS, Item.FORCE_OFFS), ("phase_groups",)),
}
_SIZES = {
    Item.MAX_PHASES: "phases",
    Item.MAX_RINGS: "rings",
    Item.MAX_PATTERNS: "patterns",
    Item.MAX_SEQUENCES: "sequences",
    Item.MAX_ACTIONS: "actions",
}
_NEEDED_WITH = {Item.ACTION_PATTERN: Item.MAX_ACTIONS, Item.VERIFY_STATUS: Item.TRANSACTION}
_NEEDED = frozenset(Item) - OPTIONAL_ITEMS - _NEEDED_WITH.keys()
_CLOCKS = (Item.LOCAL_TIME, Item.GLOBAL_TIME)
_NEVER_CONSTANT = frozenset(
    {
        *(Item.RUNNING, Item.COMMAND, Item.CYCLE, Item.OFFSET, Item.SPLIT, Item.CYCLE_STATUS, Item.SYNC_STATUS),
        *(Item.FINGERPRINT, Item.TRANSACTION, Item.VERIFY_STATUS, Item.GREENS, *_CLOCKS, *OCTET_ITEMS),
    }
)


class Rows(BaseModel):
    """How many of each the map has room for. A controller may have fewer."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    phases: _Count
    rings: _Count
    patterns: _Count
    split_tables: _Count
    sequences: _Count
    actions: int = Field(default=0, strict=True, ge=0, le=255)

    @property
    def phase_groups(self) -> int:
        """Of eight."""
        return -(-self.phases // 8)


class RegisterMap(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    format: Literal[1]
    registers_per_read: int = Field(default=MOST_READ, strict=True, ge=_LANDMARKS, le=MOST_READ)
    registers_per_write: int = Field(default=MOST_WRITTEN, strict=True, ge=1, le=MOST_WRITTEN)  # 1: function 6
    rows: Rows
    items: Mapping[Item, Place]

    def __hash__(self) -> int:
        return hash((self.rows, frozenset(self.items.items())))

    def writable(self, item: Item) -> bool:
        return item in self.items and self.items[item].writable

    def room(self, item: Item) -> dict[str, int]:
        """For each of the item's indexes, what it counts and the highest that the map has room for."""
        return {name: getattr(self.rows, name) for name in _INDEXES.get(item, ())}

    @cached_property
    def occupants(self) -> Mapping[Register, Point]:
        """The point that each mapped register is all or part of."""
        found: dict[Register, Point] = {}
        for register, point in self._registers():
            if register in found:
                raise ValueError(f"{found[register]} and {point} overlap at {register[0]} register {register[1]}")
            found[register] = point
        return found

    @cached_property
    def landmarks(self) -> tuple[Request, ...]:
        """Three reads of different lengths that every controller with this map can answer, for clearing a line."""
        sure = {register: point for register, point in self.occupants.items() if point.item in _NEEDED}
        runs = []
        for (table, start), first in sure.items():
            stop, rows = start, []
            reads: list[Request] = []
            while len(reads) < _LANDMARKS and (point := sure.get((table, stop))):
                stop += self.items[point.item].width
                rows.append(point.at[::-1])
                reads.append(Request(READS[table], start, stop - start))
            whole = sure.get((table, start - 1)) != first
            if whole and len(reads) == _LANDMARKS and stop - start <= self.registers_per_read:
                runs.append((max(rows), tuple(reads)))
        if not runs:
            raise ValueError(
                f"items: somewhere {_LANDMARKS} values that reading needs must adjoin, and fit in one read"
            )
        return min(runs)[1]  # the earliest rows, which even the smallest controller has

    def _registers(self) -> Iterator[tuple[Register, Point]]:
        for item, place in self.items.items():
            for index in product(*(range(1, count + 1) for count in self.room(item).values())):
                point = Point(item, index)
                yield from (((place.table, address), point) for address in place.span(index))

    @field_validator("items", mode="before")
    @classmethod
    def _known_items(cls, items: object) -> object:
        names = [item.value for item in Item if item not in NTCIP_ONLY_ITEMS]
        for name in items if isinstance(items, Mapping) else ():
            if name not in names:
                closest = get_close_matches(str(name), names, n=1, cutoff=0)[0]
                raise ValueError(f"no item is called {name!r}; the nearest is {closest!r}")
        return items

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        if absent := _NEEDED - self.items.keys():
            raise ValueError(f"items: a controller cannot be read without {', '.join(sorted(absent))}")
        for needed, item in _NEEDED_WITH.items():
            if item in self.items and needed not in self.items:
                raise ValueError(f"items: {item} needs {needed} too")
        for item, place in self.items.items():
            check = self._constant_fault if place.address is None else self._register_fault
            if fault := check(item, place):
                raise ValueError(f"items.{item}: {fault}")
        _ = self.occupants, self.landmarks  # each raises if the map cannot give it
        return self

    def _constant_fault(self, item: Item, place: Place) -> str | None:
        room = self.room(item)
        if item in _NEVER_CONSTANT:
            return "cannot be a constant; it needs an address"
        if isinstance(place.constant, tuple):
            if not room:
                return "has no rows, so its constant is one number"
            name, count = room.popitem()
            if len(place.constant) != count:
                return f"lists {len(place.constant)} constants, but rows.{name} is {count}"
        elif item in _SIZES and (place.constant or 0) > (count := getattr(self.rows, _SIZES[item])):
            return f"is {place.constant}, but rows.{_SIZES[item]} is only {count}"
        return None

    def _register_fault(self, item: Item, place: Place) -> str | None:
        room = self.room(item)
        if len(place.strides) != len(room):
            return f"needs one stride for {' and one for '.join(room)}" if room else "has no rows, so takes no strides"
        if 0 in room.values():
            return "needs rows.actions"
        if (item in OCTET_ITEMS) != bool(place.octets):
            return "is a number, so takes no octets" if place.octets else "needs octets, the length of its string"
        if item in _CLOCKS and place.words != 2:
            return "counts seconds since 1970, so needs words = 2"
        if (last := place.span(list(room.values()))[-1]) > LAST_ADDRESS:
            return f"runs to address {last}, past {LAST_ADDRESS}"
        if place.width > self.registers_per_read:
            return f"takes {place.width} registers, which is more than registers_per_read"
        if place.writable and place.width > self.registers_per_write:
            return f"takes {place.width} registers, which is more than registers_per_write; it may be read_only"
        return None


@cache
def default_map() -> RegisterMap:
    return RegisterMap.model_validate(tomllib.loads(files(__package__).joinpath("default_map.toml").read_text("utf-8")))
