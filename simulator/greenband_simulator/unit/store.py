"""A controller's objects, as any protocol front end sees them: get, get-next and an all-or-nothing set."""

from bisect import bisect_right
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import cast

from greenband_drivers.ntcip.snmp import Binding, Oid, Status
from greenband_simulator.objects import catalogue as o
from greenband_simulator.unit.status import READERS
from greenband_simulator.unit.transaction import RefusedError
from greenband_simulator.unit.unit import LOCAL_TIME_BASE, Unit

_POWER_RESTART, _LOCAL_ZERO = o.ALARM_STATUS_2.at(), o.SHORT_ALARM_STATUS.at()
_REPORT_COLUMNS = (o.VOLUME, o.OCCUPANCY)


@dataclass(frozen=True)
class Write:
    """One SET request."""

    at_s: float
    bindings: tuple[Binding, ...]
    status: Status | None  # None until it has been applied or refused

    @property
    def named(self) -> list[tuple[str, tuple[int, ...], object]]:
        """Each binding as object name, index and value, such as `("splitTime", (15, 2), 40)`."""
        return [(*_name_and_index(oid), value) for oid, value in self.bindings]


def _name_and_index(oid: Oid) -> tuple[str, tuple[int, ...]]:
    for column in o.BY_NAME.values():
        if oid[: len(column.oid)] == column.oid:
            return column.name, oid[len(column.oid) :] if column.indices else ()
    return "unknown", oid


class ObjectStore:
    """A front end calls `hears` once for each request, and stays silent if that is false."""

    def __init__(self, unit: Unit) -> None:
        self._unit, self.quirks = unit, unit.quirks
        self._database = unit.database
        names = (self.quirks.community, self.quirks.writer, self.quirks.administrator_community)
        self._communities = tuple(name.encode() for name in names)
        self._only_reads = None if self.quirks.writer == self.quirks.community else self._communities[0]
        self._only_in_transactions = o.TIMING_COLUMNS if self.quirks.transactions_only else frozenset()
        self.requests = 0
        self.before_set: list[Callable[[Write], object]] = []
        self.after_set: list[Callable[[Write], object]] = []
        self.writes_to_forget = 0
        self.forget_only: o.Object | None = None

    def hears(self, community: bytes) -> bool:
        """Count a request, and say whether the controller is up and knows the community."""
        self._unit.advance()
        self.requests += 1
        return community in self._communities and not self._unit.down

    def has(self, oid: Oid) -> bool:
        """Only a detector that collects something has a row in the report."""
        column = self._database.served.objects.get(oid)
        return self._database.collects(oid[-1]) if column in _REPORT_COLUMNS else column is not None

    def get(self, oids: Sequence[Oid]) -> list[o.Stored]:
        """Read values at one instant, clearing the alarm bits that reading clears."""
        values = self.peek(oids)
        self.mark_read(oids)
        return values

    def get_next(self, oids: Sequence[Oid]) -> list[Binding]:
        following = self.following(oids)
        return list(zip(following, self.get(following), strict=True))

    def following(self, oids: Sequence[Oid]) -> list[Oid]:
        in_order = self._database.served.in_order
        found = []
        for index, oid in enumerate(oids, start=1):
            later = (in_order[place] for place in range(bisect_right(in_order, oid), len(in_order)))
            if (first := next(filter(self.has, later), None)) is None:
                raise RefusedError(Status.noSuchName, index)
            found.append(first)
        return found

    def peek(self, oids: Sequence[Oid]) -> list[o.Stored]:
        """Read values and clear nothing."""
        unit, columns = self._unit, self._database.served.objects
        unit.advance()
        values: list[o.Stored] = []
        for oid in oids:
            if not self.has(oid):
                raise RefusedError(Status.noSuchName, len(values) + 1)
            reader = READERS.get(columns[oid])
            values.append(reader(unit, oid[-1]) if reader else unit.database.values[oid])
        return values

    def mark_read(self, oids: Sequence[Oid]) -> None:
        if _POWER_RESTART in oids:
            self._unit.power_restarted = False
        if _LOCAL_ZERO in oids:
            self._unit.zero_read_ms = self._unit.now_ms

    def set(self, community: bytes, bindings: Sequence[Binding], has_sync: bool = True) -> None:
        """Write every value, or raise RefusedError and write none.

        Where the front end has no systemSyncControl, a pattern command goes by the local time base.
        """
        self._unit.advance()
        self._tell(self.before_set, bindings, None)
        try:
            checked = self._check(community, bindings)
        except RefusedError as refusal:
            self._tell(self.after_set, bindings, refusal.status)
            raise
        kept = self._kept(checked)
        if not has_sync and o.SYSTEM_PATTERN.at() in kept:
            kept[o.SYSTEM_SYNC.at()] = LOCAL_TIME_BASE
        self._apply(community, kept)
        self._tell(self.after_set, bindings, Status.noError)

    def set_unseen(self, column: o.Object, index: tuple[int, ...], value: int) -> None:
        """Write a control object as another system would, telling no observer. A controller that is down misses it."""
        if column not in o.SYSTEM_CONTROLS:
            names = ", ".join(control.name for control in o.SYSTEM_CONTROLS)
            raise ValueError(f"{column.name} is not one of {names}")
        if not (self.has(column.at(*index)) and self._database.accepts(column.at(*index), value)):
            raise ValueError(f"{'.'.join([column.name, *map(str, index)])} cannot be set to {value!r}")
        self._unit.advance()
        if not self._unit.down:
            self._apply(b"", {column.at(*index): value})

    def turn_away(self, bindings: Sequence[Binding], status: Status) -> None:
        """Let the observers know of a SET that the front end did not pass on."""
        self._tell(self.before_set, bindings, None)
        self._tell(self.after_set, bindings, status)

    def _tell(
        self, hooks: Iterable[Callable[[Write], object]], bindings: Sequence[Binding], status: Status | None
    ) -> None:
        for hook in hooks:
            hook(Write(self._unit.clock.true_s(self._unit.now_ms), tuple(bindings), status))

    def _check(self, community: bytes, bindings: Sequence[Binding]) -> dict[Oid, int | bytes]:
        unit, columns = self._unit, self._database.served.objects
        for index, (oid, _) in enumerate(bindings, start=1):
            if oid not in columns or columns[oid].access is o.Access.STATUS or community == self._only_reads:
                raise RefusedError(Status.noSuchName, index)  # RFC 1157 has it so for read-only objects too
        for index, (oid, value) in enumerate(bindings, start=1):
            if not unit.database.accepts(oid, value):
                raise RefusedError(Status.badValue, index)
        for index, (oid, value) in enumerate(bindings, start=1):
            if columns[oid] is o.CREATE_TRANSACTION:
                unit.transaction.check_command(community, cast(int, value), index, unit.now_ms)
            elif columns[oid] in self._only_in_transactions:
                unit.transaction.check_write(community, o.Access.TRANSACTION, index)
            elif columns[oid].access is not o.Access.CONTROL:
                unit.transaction.check_write(community, columns[oid].access, index)
        return cast(dict[Oid, int | bytes], dict(bindings))

    def _kept(self, changes: dict[Oid, int | bytes]) -> dict[Oid, int | bytes]:
        if not self.writes_to_forget:
            return changes
        lost = {self._database.served.objects[oid] for oid in changes}
        lost = lost & {self.forget_only} if self.forget_only else lost - {o.CREATE_TRANSACTION}
        self.writes_to_forget -= bool(lost)
        return {oid: value for oid, value in changes.items() if self._database.served.objects[oid] not in lost}

    def _apply(self, community: bytes, changes: dict[Oid, int | bytes]) -> None:
        unit, columns = self._unit, o.catalogue(self._database.sizes).objects
        now_ms, command = unit.now_ms, unit.command
        controls = {oid: int(value) for oid, value in changes.items() if columns[oid].access is o.Access.CONTROL}
        unit.transaction.write({oid: value for oid, value in changes.items() if oid not in controls})
        if self._database.user_backup_s and any(map(self._database.restarts_user_backup, changes)):
            command.user_refreshed_ms = now_ms
        for oid, value in controls.items():
            column = columns[oid]
            if column is o.CREATE_TRANSACTION:
                unit.transaction.command(community, value, now_ms)
            elif column is o.GLOBAL_TIME:
                unit.clock.step_ms = value * 1000 - now_ms
            elif column is o.SYSTEM_PATTERN:
                command.pattern, command.refreshed_ms = value, now_ms
            elif column is o.SYSTEM_SYNC:
                command.sync, command.sync_zero_ms, command.refreshed_ms = value, now_ms - value * 1000, now_ms
            else:
                command.phases[column, oid[-1]], command.refreshed_ms = value, now_ms
        unit.review()
