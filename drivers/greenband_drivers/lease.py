"""Reading the backup timer, which ends a command that is not renewed. NTCIP 1202 v03 has two, and only one runs."""

from typing import NamedTuple

from greenband_drivers.driver import RefusedError
from greenband_drivers.points import Item
from greenband_drivers.values import Values

_ASC = "1.3.6.1.4.1.1206.4.2.1"
_COMMAND = f"{_ASC}.4.14.0"
_SYSTEM_CONTROLS = tuple(
    f"{_ASC}.{path}."
    for path in ("1.5.1", "2.12.1", "2.13.1", "3.10", "3.14.1", "4.14", "4.15", "5.5", "6.3.1", "7.5.1")
)
"""A write to any of these restarts unitBackupTime. Only a system that is running the junction writes them."""

_LONGEST_S = 65535  # that unitBackupTime can be
_MOST_OBJECTS = 255
_LIST = "unitUserDefinedBackupTimeContentTable"
_OR_SWITCH_OFF = f"or set {Item.USER_BACKUP_TIME} to 0"


class Lease(NamedTuple):
    time_s: int  # 0 if no timer is sure to end a command
    timer: Item = Item.BACKUP_TIME
    flaw: str | None = None  # of a timer that is set, in words that follow the controller's name


async def read_lease(values: Values, is_v03: bool) -> Lease:
    """`values` already holds unitBackupTime. An older controller may refuse the newer timer with any error at all."""
    usual = Lease(values.optional(Item.BACKUP_TIME) or 0)
    try:
        await values.read([Item.USER_BACKUP_TIME])
    except RefusedError as error:
        return (
            Lease(0, Item.USER_BACKUP_TIME, f"may have its {Item.BACKUP_TIME} overruled: {error}") if is_v03 else usual
        )
    if not (time_s := values.optional(Item.USER_BACKUP_TIME)):
        return usual
    if flaw := _flaw(time_s, await _read_restarting_objects(values)):
        return Lease(0, Item.USER_BACKUP_TIME, f"has a {Item.USER_BACKUP_TIME} of {time_s} s, {flaw}")
    return Lease(time_s, Item.USER_BACKUP_TIME)


async def _read_restarting_objects(values: Values) -> list[str] | None:
    """The identifiers of the objects whose writes restart the newer timer. None unless all can be read."""
    try:
        await values.read([Item.MAX_BACKUP_OBJECTS])
        rows = range(1, min(values.number(Item.MAX_BACKUP_OBJECTS), _MOST_OBJECTS) + 1)
        await values.read([Item.BACKUP_OBJECT], zip(rows))
    except RefusedError:
        return None
    listed = [values.octets(Item.BACKUP_OBJECT, row) for row in rows]
    return None if None in listed else [each.decode("ascii") for each in listed if each]


def _flaw(time_s: int, objects: list[str] | None) -> str | None:
    if objects is None:
        return f"and does not say which writes restart it. Set it to 0, so that {Item.BACKUP_TIME} applies"
    if _COMMAND not in objects:
        return (
            "which a command does not restart, so a command could lapse or outlive Greenband. "
            f"Add {Item.COMMAND}.0 to its {_LIST}, {_OR_SWITCH_OFF}"
        )
    if others := [each for each in objects if not each.startswith(_SYSTEM_CONTROLS)]:
        return (
            f"which any write to {others[0]} restarts, so a command could outlive Greenband. "
            f"Take that out of its {_LIST}, {_OR_SWITCH_OFF}"
        )
    if not 0 < time_s <= _LONGEST_S:
        return f"and would run a stale plan for that long if Greenband died. Shorten it, {_OR_SWITCH_OFF}"
    return None
