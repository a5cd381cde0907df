"""The `greenband-sim` command."""

import asyncio
import signal
from collections.abc import AsyncIterator
from contextlib import AbstractAsyncContextManager, asynccontextmanager, suppress
from enum import StrEnum
from importlib.metadata import version
from pathlib import Path
from typing import Annotated, NoReturn, cast

import typer

from greenband_drivers.modbus.registers import RegisterMap
from greenband_simulator.addresses import HOST, own_host, serial_device
from greenband_simulator.controller import Controller
from greenband_simulator.event_log import EventLog
from greenband_simulator.inputs import InputError, checked, find_zone, read_json, read_toml, within
from greenband_simulator.objects.profiles import PROFILES
from greenband_simulator.scenario import Makes, stage, street_in
from greenband_simulator.serving.bus import SerialProtocol
from greenband_simulator.serving.listening import ListenError
from greenband_simulator.serving.tcp import serve_modbus_tcp
from greenband_simulator.serving.terminal import serve_serial
from greenband_simulator.serving.udp import serve
from greenband_simulator.unit.monitor import ConflictError

_LAST_PORT = 65535
_FLUSH_EVERY_S = 1
_MAKES = f"{', '.join(PROFILES)} or mixed"
_EXAMPLES = """\b
Examples:
  greenband-sim main-street.json
  greenband-sim main-street.json --base-port 17000 --scenario storm.toml --seed 7
  greenband-sim main-street.json --protocol modbus-rtu --baud 9600
  greenband-sim main-street.json --profile mixed
  greenband-sim main-street.json --scenario traffic.toml --event-log logs
  greenband-sim saved-probe.json
  snmpget -v1 -c public 127.0.0.1:16100 1.3.6.1.4.1.1206.4.2.1.4.10.0
"""

app = typer.Typer(add_completion=False, rich_markup_mode=None, pretty_exceptions_enable=False)


class Protocol(StrEnum):
    NTCIP = "ntcip"
    NTCIP_SERIAL = "ntcip-serial"
    MODBUS_TCP = "modbus-tcp"
    MODBUS_RTU = "modbus-rtu"


_SERIAL: dict[Protocol, SerialProtocol] = {Protocol.NTCIP_SERIAL: "ntcip-serial", Protocol.MODBUS_RTU: "modbus-rtu"}


def _print_version(asked: bool) -> None:
    if asked:
        typer.echo(f"greenband-sim {version('greenband')}")
        raise typer.Exit


@app.command(epilog=_EXAMPLES, context_settings={"help_option_names": ["-h", "--help"]})
def simulate(
    problem: Annotated[
        Path,
        typer.Argument(
            metavar="PROBLEM.json", help="The signals and their timing, or a file from `greenband probe --save`."
        ),
    ],
    protocol: Annotated[
        Protocol, typer.Option(help="ntcip is SNMP over UDP. ntcip-serial and modbus-rtu use a pseudo-terminal.")
    ] = Protocol.NTCIP,
    base_port: Annotated[
        int,
        typer.Option(
            min=1,
            max=_LAST_PORT,
            metavar="N",
            help="Signal k, counting from 0, is at port N + k, or at drop k + 1 of a serial line named after N.",
        ),
    ] = 16100,
    profile: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help=f"Behave like a make: {_MAKES}, which takes them in turn. "
            "The profiles are drawn from documents, and not from devices.",
        ),
    ] = None,
    usual_ports: Annotated[
        bool,
        typer.Option(
            "--usual-ports", help="Signal k is at 127.0.1.(k + 1), on its make's own UDP port. Needs privileges."
        ),
    ] = False,
    baud: Annotated[
        int | None, typer.Option(min=50, metavar="BIT/S", help="Pace the serial line, which is otherwise instant.")
    ] = None,
    register_map: Annotated[
        Path | None, typer.Option(metavar="FILE.toml", help="Modbus registers, in place of the default map.")
    ] = None,
    scenario: Annotated[
        Path | None, typer.Option(metavar="FILE.toml", help="Traffic, faults, quirks, more patterns and a schedule.")
    ] = None,
    seed: Annotated[int | None, typer.Option(metavar="N", help="Overrides the scenario's seed.")] = None,
    time_zone: Annotated[
        str | None, typer.Option(metavar="NAME", help="Overrides the scenario's zone, or the machine's.")
    ] = None,
    event_log: Annotated[
        Path | None,
        typer.Option(metavar="FOLDER", help="Write events.csv and detectors.csv there, for `greenband measure`."),
    ] = None,
    _version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version and exit.")
    ] = False,
) -> None:
    """Run one simulated signal controller for each signal of a problem file, on 127.0.0.1, until stopped."""
    try:
        if baud and protocol not in _SERIAL:
            raise InputError(f"--baud: {protocol} has no serial line")
        if usual_ports and protocol is not Protocol.NTCIP:
            raise InputError(f"--usual-ports: the makes' own ports are for ntcip, not {protocol}")
        if profile not in (None, "mixed", *PROFILES):
            raise InputError(f"--profile: should be {_MAKES}, not {profile!r}")
        layout = _load_map(register_map, protocol)
        controllers = _load(problem, scenario, seed, time_zone, cast(Makes | None, profile))
        if protocol not in _SERIAL and base_port + len(controllers) - 1 > _LAST_PORT:
            raise InputError(f"--base-port: {len(controllers)} signals from {base_port} go past port {_LAST_PORT}")
        count = f"{len(controllers)} {protocol} controller{'s' * (len(controllers) > 1)}"
        front_end = (
            _usual_ports(controllers) if usual_ports else _front_end(controllers, protocol, base_port, baud, layout)
        )
        asyncio.run(_serve_until_stopped(count, front_end, _open_log(controllers, event_log)))
    except InputError as error:
        _fail(str(error), 2)
    except ListenError as error:
        _fail(f"{problem}: {error}", 1)
    except ConflictError as error:
        _fail(str(error), 1)


def _load(
    problem: Path, scenario: Path | None, seed: int | None, time_zone: str | None, profile: Makes | None
) -> dict[str, Controller]:
    problem_data = read_json(problem)
    with within(problem):
        street = street_in(problem_data)
    with within("--time-zone"):
        zone = None if time_zone is None else find_zone(time_zone)
    if scenario is None:
        return stage(street, {"format": 1}, time_zone=zone, seed=seed, profile=profile)
    scenario_data = read_toml(scenario)
    with within(scenario):
        return stage(street, scenario_data, time_zone=zone, seed=seed, profile=profile)


def _load_map(path: Path | None, protocol: Protocol) -> RegisterMap | None:
    if path is None:
        return None
    if protocol not in (Protocol.MODBUS_TCP, Protocol.MODBUS_RTU):
        raise InputError(f"--register-map: {protocol} has no registers")
    data = read_toml(path)
    with within(path):
        return checked(RegisterMap, data)


def _open_log(controllers: dict[str, Controller], folder: Path | None) -> EventLog | None:
    try:
        return None if folder is None else EventLog(controllers, folder)
    except OSError as error:
        raise InputError(f"--event-log: {error.filename or folder}: cannot be written: {error.strerror}") from None


@asynccontextmanager
async def _front_end(
    controllers: dict[str, Controller], protocol: Protocol, base_port: int, baud: int | None, layout: RegisterMap | None
) -> AsyncIterator[str]:
    """Yields where the controllers are, in words."""
    ports = f"ports {base_port} to {base_port + len(controllers) - 1}"
    if protocol in _SERIAL:
        device = serial_device(base_port)
        async with serve_serial(controllers, _SERIAL[protocol], device, baud=baud, register_map=layout):
            yield f"at drops 1 to {len(controllers)} of {device}"
    elif protocol is Protocol.MODBUS_TCP:
        async with serve_modbus_tcp(controllers, base_port, register_map=layout):
            yield f"on {HOST}, TCP {ports}"
    else:
        async with serve(controllers, base_port):
            yield f"on {HOST}, UDP {ports}"


@asynccontextmanager
async def _usual_ports(controllers: dict[str, Controller]) -> AsyncIterator[str]:
    async with serve(controllers, usual_ports=True) as ports:
        numbers = " or ".join(map(str, sorted(set(ports.values()))))
        yield f"on {own_host(0)} to {own_host(len(controllers) - 1)}, UDP port {numbers}"


async def _serve_until_stopped(count: str, front_end: AbstractAsyncContextManager[str], log: EventLog | None) -> None:
    stopped = asyncio.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        asyncio.get_running_loop().add_signal_handler(number, stopped.set)
    async with front_end as where:
        typer.echo(f"ready: {count} {where}")
        await (_write_until(stopped, log) if log else stopped.wait())


async def _write_until(stopped: asyncio.Event, log: EventLog) -> None:
    while not stopped.is_set():
        with suppress(TimeoutError):
            await asyncio.wait_for(stopped.wait(), _FLUSH_EVERY_S)
        try:
            log.flush()
        except OSError as error:
            _fail(f"{log.events_path}: cannot be written: {error.strerror}", 1)


def _fail(message: str, status: int) -> NoReturn:
    typer.echo(f"greenband-sim: {' '.join(message.splitlines())}", err=True)
    raise typer.Exit(status)


def main() -> None:
    app(prog_name="greenband-sim")
