"""The ways in which one make of controller differs from another."""

from difflib import get_close_matches
from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, Field, field_validator

from greenband_simulator.objects.catalogue import ACTIONS, BY_NAME, FREE, PATTERNS, TIMING_PLAN, V03_NAMES
from greenband_simulator.objects.profiles import PROFILES, Profile

_Count = Annotated[int, Field(strict=True, ge=1, le=255)]
_Name = Annotated[str, Field(max_length=60)]


class Quirks(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    profile: Profile | None = None  # a make, whose quirks stand wherever no other is given
    make: _Name = "Greenband"
    model: _Name = "simulator"
    usual_port: int = Field(default=161, strict=True, ge=1, le=65535)

    patterns: int = Field(default=PATTERNS, strict=True, ge=1, lt=FREE)
    split_tables: _Count | None = None  # by default, one for each pattern
    actions: _Count = ACTIONS
    phases: _Count | None = None  # by default 16, or as many more as the signal needs
    rings: _Count | None = None  # likewise, from 2

    community: str = Field(default="public", repr=False)
    write_community: str | None = Field(default=None, repr=False)  # with one, `community` only reads
    administrator_community: str = Field(default="administrator", repr=False)  # may end anyone's transaction
    most_values: int | None = Field(default=None, ge=1)  # in one request; more gets tooBig
    max_packet_bytes: int = Field(default=1400, ge=484, le=65507)
    snmp_v2c: bool = True  # it answers SNMPv2c as well as SNMPv1
    replies_from_another_port: bool = False
    negative_request_ids: bool = False  # a request id above 127 comes back negative
    missing: frozenset[str] = frozenset()  # names of objects that answer noSuchName
    unknown_enums: bool = False  # correction mode 5 and split mode 8, which v02 does not define
    v03: bool = False  # it has the objects and values that NTCIP 1202 v03 adds
    signed_dates: bool = False  # a schedule's mask of dates comes as a negative number if it has the 31st
    change_at_local_zero: bool = False  # one pattern gives way to another only at local zero
    verify_s: float = Field(default=0.0, ge=0, le=3600)  # how long a transaction stays in the verify state
    transactions_only: bool = False  # patterns and splits cannot be written outside a transaction
    ignores_commands: bool = False  # systemPatternControl is stored and not obeyed
    cycle_counts_up: bool = False  # coordCycleStatus counts from local zero rather than to it
    reports_timing_plan: bool = False  # it has activeTimingPlan, and its phase table always shows plan 1
    pattern_table_type: int = Field(default=2, strict=True, ge=1, le=4)  # 3 and 4: runs of three or five patterns
    splits_in_percent: bool = False
    exact_splits: bool = False  # splits that leave any of the cycle over make it run free
    least_cycle_s: _Count = 1  # a shorter cycle runs free, as 0 does
    unused_share_splits: bool = False  # every pattern points at split table 1 until it is programmed
    sequence_zero: bool = False  # patterns hold sequence number 0, which leaves the row to other means
    unused_sequence_zero: bool = False  # the same, until they are programmed
    swapped_sequences: bool = False  # rows are padded with zeros, and row n swaps pairs of phases by the bits of n - 1

    def model_post_init(self, context: Any) -> None:
        """A profile's keys do not count as given, so that tables of quirks can still be merged key by key."""
        if self.profile:
            usual = PROFILES[self.profile]
            vars(self).update({key: usual[key] for key in usual.keys() - self.model_fields_set})

    @property
    def writer(self) -> str:
        """The ordinary community that may write."""
        return self.community if self.write_community is None else self.write_community

    @property
    def absent(self) -> frozenset[str]:
        absent = self.missing if self.v03 else self.missing | V03_NAMES
        return absent if self.reports_timing_plan else absent | {TIMING_PLAN.name}

    @field_validator("missing")
    @classmethod
    def _known_objects(cls, names: frozenset[str]) -> frozenset[str]:
        if unknown := sorted(names - BY_NAME.keys()):
            closest = get_close_matches(unknown[0], BY_NAME, n=1, cutoff=0)[0]
            raise ValueError(f"no object is called {unknown[0]!r}; the nearest is {closest!r}")
        return names
