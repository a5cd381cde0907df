"""The only three things ever written to a controller: a pattern, a sequence row and a command.

Each is read back, since a controller may acknowledge a write and not keep it. Which patterns and rows may be written
is the caller's business.
"""

import asyncio
import contextlib
from collections.abc import Mapping

from greenband_drivers.driver import Driver, DriverError, RefusedError, UnreachableError
from greenband_drivers.points import Item, Point, Value
from greenband_drivers.reading import NORMAL, Values, plain_text, read_patterns, read_sequences
from greenband_drivers.records import LOCAL_TIME_BASE, Pattern, SequenceRow

_OPEN, _VERIFY, _DONE = 2, 3, 6  # states of dbCreateTransaction
_VERIFIED = 3
_SYNC_TRIES = 5
_VERIFY_LOOKS, _VERIFY_PAUSE_S = 120, 0.25


class PlainWriteRefusedError(RefusedError):
    """Some controllers take a pattern only inside a transaction."""


def pattern_values(number: int, split_number: int, pattern: Pattern) -> dict[Point, Value]:
    values: dict[Point, Value] = {
        Point(Item.CYCLE, (number,)): pattern.cycle_s,
        Point(Item.OFFSET, (number,)): pattern.offset_s,
        Point(Item.SEQUENCE_NUMBER, (number,)): pattern.sequence,
    }
    values |= {Point(item, (number,)): value for item, value in pattern.extras.items()}
    for phase, split in pattern.splits.items():
        columns = {
            Item.SPLIT: split.time_s,
            Item.SPLIT_MODE: split.mode,
            Item.SPLIT_COORDINATED: split.coordinated,
            Item.SPLIT_OPTIONS: split.options,
        }
        values |= {Point(item, (split_number, phase)): value for item, value in columns.items() if value is not None}
    return values


async def write_pattern(
    driver: Driver, number: int, split_number: int, pattern: Pattern, in_transaction: bool = False
) -> None:
    """Make the pattern hold this timing. Only values that differ are written, to spare the controller's flash."""
    wanted = pattern_values(number, split_number, pattern)

    async def differences() -> dict[Point, Value]:
        held = (await read_patterns(driver, {number: split_number}, pattern.splits))[number]
        values = pattern_values(number, split_number, held)
        return {point: value for point, value in wanted.items() if values.get(point) != value}

    if changes := await differences():
        if in_transaction:
            await _write_in_transaction(driver, changes, f"pattern {number}")
        else:
            await _write_plainly(driver, changes)
        if lost := await differences():
            raise RefusedError(f"it acknowledged but did not keep {next(iter(lost))}")


async def write_sequence(driver: Driver, row: int, rings: SequenceRow) -> None:
    """Write a sequence row, which needs a database transaction."""
    values = {Point(Item.SEQUENCE, (row, ring)): data for ring, data in enumerate(rings, start=1)}
    await _write_in_transaction(driver, values, f"sequence {row}")
    held = (await read_sequences(driver, [row], len(rings)))[row]
    if [data.replace(b"\0", b"") for data in held] != [data.replace(b"\0", b"") for data in rings]:
        raise RefusedError(f"it acknowledged but did not keep sequence {row}")


async def _write_plainly(driver: Driver, values: Mapping[Point, Value]) -> None:
    await require_no_transaction(driver)
    try:
        await driver.write(values)
    except RefusedError as error:
        raise PlainWriteRefusedError(str(error), error.repeated) from None


async def _write_in_transaction(driver: Driver, values: Mapping[Point, Value], what: str) -> None:
    """The controller verifies its database before the values are committed."""
    await require_no_transaction(driver)
    try:
        await _move_transaction(driver, _OPEN)
    except UnreachableError:  # it may have been opened all the same, whereas after a refusal it is someone else's
        await _abandon(driver)
        raise
    try:
        await driver.write(values)
        await _move_transaction(driver, _VERIFY)
        await _await_verdict(driver)
        verdict = await Values(driver).read((Item.VERIFY_STATUS, Item.VERIFY_ERROR))
        await _move_transaction(driver, NORMAL)  # commits only if the verdict was good
    except DriverError:
        await _abandon(driver)
        raise
    if verdict.number(Item.VERIFY_STATUS) != _VERIFIED:
        text = plain_text(verdict.octets(Item.VERIFY_ERROR) or b"no reason given")
        raise RefusedError(f"it rejected {what}: {text}")


async def end_transaction(driver: Driver) -> None:
    """Close a transaction that the caller knows to be its own."""
    if await _await_verdict(driver) not in (None, NORMAL):
        await _move_transaction(driver, NORMAL)


async def command(driver: Driver, pattern: int) -> None:
    """Call a pattern, or with 0 hand control back. This also restarts the backup timer."""
    await driver.write({Point(Item.COMMAND): pattern})
    if (held := (await Values(driver).read([Item.COMMAND])).number(Item.COMMAND)) != pattern:
        raise RefusedError(f"it acknowledged the command for pattern {pattern}, but holds {held}")


async def follow_time_base(driver: Driver) -> None:
    """Have a commanded pattern count its cycle as the controller's own do. Backup mode undoes this.

    A failure is let pass, since what matters is where the cycle then falls, and the status shows that.
    """
    with contextlib.suppress(RefusedError):
        for _ in range(_SYNC_TRIES):
            await driver.write({Point(Item.SYNC_COMMAND): LOCAL_TIME_BASE})
            if (await Values(driver).read([Item.SYNC_COMMAND])).optional(Item.SYNC_COMMAND) == LOCAL_TIME_BASE:
                return


async def _abandon(driver: Driver) -> None:
    """A transaction never times out, and while it is open nobody's writes are kept."""
    with contextlib.suppress(DriverError):
        await end_transaction(driver)


async def _transaction_state(driver: Driver) -> int | None:
    return (await Values(driver).read([Item.TRANSACTION])).optional(Item.TRANSACTION)


async def require_no_transaction(driver: Driver) -> None:
    """Our writes would join the other party's transaction, and be committed or lost with it."""
    if await _transaction_state(driver) not in (None, NORMAL):
        raise RefusedError("someone else has a database transaction open")


async def _move_transaction(driver: Driver, state: int) -> None:
    try:
        await driver.write({Point(Item.TRANSACTION): state})
    except RefusedError as error:
        # An earlier copy, ours or the network's, may have been obeyed, which the check below shows. But a first
        # request to open is refused when someone else has just done so, and their transaction would pass that check.
        if state == _OPEN and not error.repeated:
            raise
    if await _transaction_state(driver) not in ((_VERIFY, _DONE) if state == _VERIFY else (state,)):
        raise RefusedError(f"it did not take {Item.TRANSACTION} = {state}")


async def _await_verdict(driver: Driver) -> int | None:
    for _ in range(_VERIFY_LOOKS):
        if (state := await _transaction_state(driver)) != _VERIFY:
            return state
        await asyncio.sleep(_VERIFY_PAUSE_S)
    raise RefusedError("it never finished verifying its database")
