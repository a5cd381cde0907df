"""The names that the package offers."""

from greenband_simulator.controller import Controller
from greenband_simulator.event_log import EventLog
from greenband_simulator.inputs import InputError
from greenband_simulator.link import Link, LinkFaults
from greenband_simulator.objects.catalogue import FLASH, FREE
from greenband_simulator.objects.quirks import Quirks
from greenband_simulator.panel import Pattern
from greenband_simulator.scenario import build_controllers
from greenband_simulator.serving.listening import ListenError
from greenband_simulator.serving.tcp import Server, serve_modbus_tcp, serve_shared_port
from greenband_simulator.serving.terminal import Terminal, serve_serial
from greenband_simulator.serving.udp import serve
from greenband_simulator.unit.events import Event
from greenband_simulator.unit.monitor import ConflictError
from greenband_simulator.unit.schedule import Entry
from greenband_simulator.unit.store import Write
from greenband_simulator.unit.transaction import RefusedError
from greenband_simulator.unit.unit import Lamps

__all__ = [
    "FLASH",
    "FREE",
    "ConflictError",
    "Controller",
    "Entry",
    "Event",
    "EventLog",
    "InputError",
    "Lamps",
    "Link",
    "LinkFaults",
    "ListenError",
    "Pattern",
    "Quirks",
    "RefusedError",
    "Server",
    "Terminal",
    "Write",
    "build_controllers",
    "serve",
    "serve_modbus_tcp",
    "serve_serial",
    "serve_shared_port",
]
