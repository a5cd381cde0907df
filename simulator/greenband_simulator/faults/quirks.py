"""The ways in which one make of controller differs from another."""

from difflib import get_close_matches

from pydantic import BaseModel, ConfigDict, Field, field_validator

from greenband_simulator.objects.catalogue import BY_NAME, V03_NAMES


class Quirks(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    community: str = Field(default="public", repr=False)
    administrator_community: str = Field(default="administrator", repr=False)  # may end anyone's transaction
    most_values: int | None = Field(default=None, ge=1)  # in one request; more gets tooBig
    max_packet_bytes: int = Field(default=1400, ge=484, le=65507)
    negative_request_ids: bool = False  # a request id above 127 comes back negative
    missing: frozenset[str] = frozenset()  # names of objects that answer noSuchName
    unknown_enums: bool = False  # correction mode 5 and split mode 8, which v02 does not define
    v03: bool = False  # it stores three columns that NTCIP 1202 v03 adds, though they change nothing
    change_at_local_zero: bool = False  # one pattern gives way to another only at local zero
    verify_s: float = Field(default=0.0, ge=0, le=3600)  # how long a transaction stays in the verify state

    @property
    def absent(self) -> frozenset[str]:
        return self.missing if self.v03 else self.missing | V03_NAMES

    @field_validator("missing")
    @classmethod
    def _known_objects(cls, names: frozenset[str]) -> frozenset[str]:
        if unknown := sorted(names - BY_NAME.keys()):
            closest = get_close_matches(unknown[0], BY_NAME, n=1, cutoff=0)[0]
            raise ValueError(f"no object is called {unknown[0]!r}; the nearest is {closest!r}")
        return names
