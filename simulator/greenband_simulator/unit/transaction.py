"""NTCIP 1201 database transactions.

A transaction belongs to a community name rather than a host, and never times out. While one is open, database
writes go to a buffer and reads still give the old values.
"""

from enum import IntEnum

from greenband_drivers.ntcip.snmp import Oid, Status
from greenband_simulator.cabinet import Cabinet
from greenband_simulator.objects.catalogue import Access, Stored
from greenband_simulator.objects.database import Changes, Database
from greenband_simulator.objects.quirks import Quirks
from greenband_simulator.unit.sequences import ConsistencyError, verify

_NO_ERROR = b"NO VERIFICATION ERROR"
_NOT_DONE, _DONE_WITH_ERROR, _DONE_WITH_NO_ERROR = 1, 2, 3  # dbVerifyStatus


class State(IntEnum):
    """dbCreateTransaction."""

    NORMAL = 1
    TRANSACTION = 2
    VERIFY = 3
    DONE = 6


_COMMANDS = {
    State.NORMAL: (State.TRANSACTION,),
    State.TRANSACTION: (State.VERIFY, State.NORMAL),
    State.VERIFY: (),
    State.DONE: (State.TRANSACTION, State.NORMAL),
}


class RefusedError(Exception):
    """A request failed as a whole. `index` counts its values from 1, and is 0 where none is to blame."""

    def __init__(self, status: Status, index: int = 0) -> None:
        super().__init__(f"{status.name} at value {index}")
        self.status, self.index = status, index


class Transaction:
    def __init__(self, database: Database, cabinet: Cabinet, quirks: Quirks) -> None:
        self._database, self._cabinet, self._quirks = database, cabinet, quirks
        self._state = State.NORMAL
        self._owner = b""
        self._buffer: dict[Oid, Stored] = {}
        self._verdict = b""
        self._done_at_ms = 0

    def state(self, now_ms: int) -> State:
        return State.DONE if self._state is State.VERIFY and now_ms >= self._done_at_ms else self._state

    def verify_error(self, now_ms: int) -> bytes:
        return self._verdict if self.state(now_ms) is State.DONE else b""

    def verify_status(self, now_ms: int) -> int:
        return {b"": _NOT_DONE, _NO_ERROR: _DONE_WITH_NO_ERROR}.get(self.verify_error(now_ms), _DONE_WITH_ERROR)

    def check_write(self, community: bytes, access: Access, index: int) -> None:
        if self._state is State.NORMAL:
            if access is Access.TRANSACTION:
                raise RefusedError(Status.genErr, index)
        elif self._state is not State.TRANSACTION or community != self._owner:
            raise RefusedError(Status.genErr)

    def check_command(self, community: bytes, command: int, index: int, now_ms: int) -> None:
        if command not in _COMMANDS[self.state(now_ms)]:
            raise RefusedError(Status.badValue, index)
        overruled = command == State.NORMAL and community == self._quirks.administrator_community.encode()
        if self._state is not State.NORMAL and community != self._owner and not overruled:
            raise RefusedError(Status.genErr, index)

    def write(self, changes: Changes) -> None:
        if self._state is State.NORMAL:
            self._database.write(changes)
        else:
            self._buffer.update(changes)

    def command(self, community: bytes, command: int, now_ms: int) -> None:
        """Carry out a command that `check_command` has passed."""
        if command == State.TRANSACTION:
            self._state, self._owner = State.TRANSACTION, community
        elif command == State.VERIFY:
            self._state, self._verdict = State.VERIFY, self._verify()
            self._done_at_ms = now_ms + round(self._quirks.verify_s * 1000)
        else:
            # Checked again, since the front panel may have changed the tables under the buffer.
            if self.verify_error(now_ms) == _NO_ERROR and self._verify() == _NO_ERROR:
                self._database.write(self._buffer)
            self.discard()

    def discard(self) -> None:
        self._state, self._buffer = State.NORMAL, {}

    def _verify(self) -> bytes:
        try:
            verify(self._database.draft(self._buffer), self._cabinet)
        except ConsistencyError as error:
            return str(error).encode()
        return _NO_ERROR
