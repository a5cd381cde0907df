"""Settings that change how a controller runs, and that no NTCIP object shows."""

from dataclasses import dataclass, field

from greenband_drivers.ntcip.snmp import Oid


@dataclass
class Hidden:
    offset_references: dict[int, str] = field(default_factory=dict)  # by pattern
    plan_numbers: dict[int, int] = field(default_factory=dict)  # by pattern
    plans: dict[int, dict[Oid, int]] = field(default_factory=dict)  # where each timing plan differs from plan 1
    sequence_row: int = 1  # for sequence number 0, and for running free with no pattern
