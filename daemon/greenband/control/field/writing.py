"""Carrying out the policy's orders at the controllers, and saying how they went."""

import asyncio
from collections.abc import Awaitable, Callable, Iterator, Mapping
from contextlib import contextmanager

from greenband.control.field.polling import Field
from greenband.control.field.station import Station, failure_text
from greenband.control.policy.controllers.obstacles import occupied
from greenband.control.policy.events import Done
from greenband.control.policy.orders import Check, CloseTransaction, Command, Renew, Stage
from greenband.control.store.history import History
from greenband.control.tasks import Tasks
from greenband_drivers.driver import DriverError
from greenband_drivers.writing import PlainWriteRefusedError

_FRESH_S = 5.0  # a status older than this is read again before anything is written
_UNWATCHED_TABLES_S = 60  # without a fingerprint, tables older than this are read again before staging
_COMMAND_ROUNDS = 2
_LONGEST_WRITING_S = 1800  # beyond this it has hung


class Writer:
    def __init__(self, field: Field, tasks: Tasks, history: History, on_done: Callable[[Done], None]) -> None:
        self._field, self.tasks, self._history, self._on_done = field, tasks, history, on_done

    def start(self, order: Check | Stage | Command | Renew | CloseTransaction) -> None:
        match order:
            case Check():
                self.tasks.start(self._check(order), _LONGEST_WRITING_S)
            case Stage():
                self.tasks.start(self._stage(order), _LONGEST_WRITING_S)
            case Command():
                self.tasks.start(self._command(order), _LONGEST_WRITING_S)
            case Renew():
                for key, command in order.commands.items():
                    self._field.stations[key].on_errand = True
                    self._field.tasks.start(self._renew(self._field.stations[key], command))
            case CloseTransaction():
                self._field.stations[order.signal].on_errand = True
                self._field.tasks.start(self._close_transaction(self._field.stations[order.signal]))

    async def _check(self, order: Check) -> None:
        async def check(station: Station) -> None:
            await station.read_status(_FRESH_S)
            if station.signal.id in order.staging and station.status and station.status.fingerprint is None:
                await station.read_tables(_UNWATCHED_TABLES_S)

        await asyncio.gather(*(check(self._field.stations[key]) for key in sorted(order.signals)))
        self._on_done(Done(order.group))

    async def _stage(self, order: Stage) -> None:
        stations = self._field.stations
        errors = await self._each({key: stations[key].stage(staging) for key, staging in order.stagings.items()})
        left_open = frozenset(key for key in errors if stations[key].may_hold_transaction)
        refused = frozenset(key for key, error in errors.items() if isinstance(error, PlainWriteRefusedError))
        self._on_done(Done(order.group, _texts(errors), left_open, refused))

    async def _command(self, order: Command) -> None:
        stations, failures = self._field.stations, dict.fromkeys(order.commands, "")
        for _ in range(_COMMAND_ROUNDS):
            failures = _texts(await self._each({key: stations[key].command(order.commands[key]) for key in failures}))
        self._on_done(Done(order.group, failures))

    async def _each(self, work: Mapping[str, Awaitable[None]]) -> dict[str, DriverError]:
        self._field.busy.update(work)
        outcomes = await asyncio.gather(*work.values(), return_exceptions=True)
        self._field.busy.difference_update(work)
        failures = {}
        for key, outcome in zip(work, outcomes, strict=True):
            if isinstance(outcome, DriverError):
                failures[key] = outcome
            elif outcome is not None:
                raise outcome
        return failures

    async def _renew(self, station: Station, command: int) -> None:
        with self._errand(station, "Its lease was not renewed"):
            await station.read_status(_FRESH_S)
            if station.status and not occupied(station.status, self._field.site):
                await station.renew(command)

    async def _close_transaction(self, station: Station) -> None:
        with self._errand(station, "Its transaction was not closed"):
            try:
                await station.end_transaction()
            finally:
                await station.read_status()

    @contextmanager
    def _errand(self, station: Station, failure: str) -> Iterator[None]:
        try:
            yield
        except DriverError as error:
            self._history.note("failed", station.signal.id, f"{failure}: it {failure_text(error)}.")
        finally:
            station.on_errand = False


def _texts(errors: Mapping[str, DriverError]) -> dict[str, str]:
    return {key: failure_text(error) for key, error in errors.items()}
