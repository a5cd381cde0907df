"""The quirks of three makes. They are drawn from manuals and other people's notes, and not from devices."""

from typing import Literal

Profile = Literal["econolite-asc3", "naztec-v61", "qfree-maxtime"]

PROFILES: dict[Profile, dict[str, object]] = {
    "econolite-asc3": {
        "make": "Econolite",
        "model": "ASC/3",
        "usual_port": 501,
        "patterns": 120,
        "actions": 100,
        "phases": 16,
        "rings": 4,
        "most_values": 1,
        "community": "administrator",
        "swapped_sequences": True,
        "unused_sequence_zero": True,
        "least_cycle_s": 30,
        "reports_timing_plan": True,
    },
    "naztec-v61": {
        "make": "Naztec",
        "model": "v61",
        "patterns": 48,
        "split_tables": 32,
        "actions": 100,
        "unused_share_splits": True,
        "exact_splits": True,
        "change_at_local_zero": True,
    },
    "qfree-maxtime": {
        "make": "Q-Free",
        "model": "MaxTime",
        "phases": 40,
        "snmp_v2c": False,
        "write_community": "private",
        "cycle_counts_up": True,
    },
}
