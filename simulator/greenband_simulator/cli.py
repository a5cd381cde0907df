"""The `greenband-sim` command."""

import asyncio
import signal
from enum import StrEnum
from importlib.metadata import version
from pathlib import Path
from typing import Annotated, NoReturn

import typer

from greenband_simulator.addresses import HOST
from greenband_simulator.cabinet import cabinets
from greenband_simulator.controller import Controller
from greenband_simulator.inputs import InputError, read_json, read_toml, within
from greenband_simulator.monitor import ConflictError
from greenband_simulator.scenario import find_zone, stage
from greenband_simulator.udp import ListenError, serve

_LAST_PORT = 65535
_EXAMPLES = """\b
Examples:
  greenband-sim main-street.json
  greenband-sim main-street.json --base-port 17000 --scenario storm.toml --seed 7
  snmpget -v1 -c public 127.0.0.1:16100 1.3.6.1.4.1.1206.4.2.1.4.10.0
"""

app = typer.Typer(add_completion=False, rich_markup_mode=None, pretty_exceptions_enable=False)


class Protocol(StrEnum):
    NTCIP = "ntcip"


def _print_version(asked: bool) -> None:
    if asked:
        typer.echo(f"greenband-sim {version('greenband')}")
        raise typer.Exit


@app.command(epilog=_EXAMPLES, context_settings={"help_option_names": ["-h", "--help"]})
def simulate(
    problem: Annotated[Path, typer.Argument(metavar="PROBLEM.json", help="The signals and their timing.")],
    protocol: Annotated[Protocol, typer.Option(help="ntcip is SNMPv1 over UDP.")] = Protocol.NTCIP,
    base_port: Annotated[
        int, typer.Option(min=1, max=_LAST_PORT, metavar="N", help="Signal k, counting from 0, is at port N + k.")
    ] = 16100,
    scenario: Annotated[
        Path | None, typer.Option(metavar="FILE.toml", help="Faults, quirks, more patterns and a schedule.")
    ] = None,
    seed: Annotated[int | None, typer.Option(metavar="N", help="Overrides the scenario's seed.")] = None,
    time_zone: Annotated[
        str | None, typer.Option(metavar="NAME", help="Overrides the scenario's zone, or the machine's.")
    ] = None,
    _version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version and exit.")
    ] = False,
) -> None:
    """Run one simulated signal controller for each signal of a problem file, on 127.0.0.1, until stopped."""
    try:
        controllers = _load(problem, scenario, seed, time_zone)
        if base_port + len(controllers) - 1 > _LAST_PORT:
            raise InputError(f"--base-port: {len(controllers)} signals from {base_port} go past port {_LAST_PORT}")
        asyncio.run(_serve_until_stopped(controllers, protocol, base_port))
    except InputError as error:
        _fail(str(error), 2)
    except ListenError as error:
        _fail(f"{problem}: {error}", 1)
    except ConflictError as error:
        _fail(str(error), 1)


def _load(problem: Path, scenario: Path | None, seed: int | None, time_zone: str | None) -> dict[str, Controller]:
    problem_data = read_json(problem)
    with within(problem):
        street = cabinets(problem_data)
    with within("--time-zone"):
        zone = None if time_zone is None else find_zone(time_zone)
    if scenario is None:
        return stage(street, {"format": 1}, time_zone=zone, seed=seed)
    scenario_data = read_toml(scenario)
    with within(scenario):
        return stage(street, scenario_data, time_zone=zone, seed=seed)


async def _serve_until_stopped(controllers: dict[str, Controller], protocol: Protocol, base_port: int) -> None:
    stopped = asyncio.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        asyncio.get_running_loop().add_signal_handler(number, stopped.set)
    async with serve(controllers, base_port) as ports:
        count = f"{len(ports)} {protocol} controller{'s' * (len(ports) > 1)}"
        typer.echo(f"ready: {count} on {HOST}, UDP ports {base_port} to {max(ports.values())}")
        await stopped.wait()


def _fail(message: str, status: int) -> NoReturn:
    typer.echo(f"greenband-sim: {' '.join(message.splitlines())}", err=True)
    raise typer.Exit(status)


def main() -> None:
    app(prog_name="greenband-sim")
