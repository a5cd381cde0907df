"""Simulated signal controllers, for trying and testing Greenband without a street.

    controllers = build_controllers(json.loads(text), now=clock, time_zone="America/Phoenix")
    main_and_first = controllers["A"]
    main_and_first.on_set(lambda write: print(write.named))
    main_and_first.on_lamps(lambda at_s, lamps: print(at_s, sorted(lamps.green)))
    main_and_first.link.faults = LinkFaults(loss=0.3)

    async with serve(controllers) as ports:  # {"A": 40123, ...}; leaving it checks the conflict monitors
        await command_pattern(ports["A"], 15)
        main_and_first.preempt(duration_s=60)
        ...
        assert main_and_first.running_pattern == 15 and main_and_first.in_step

A request passes from `udp` through `link` and `agent` to `store`. Behind the store, `unit` decides which pattern is
called, `coordinator` keeps it in step, `rings` times the lamps and `monitor` watches them.
"""

from greenband_simulator.controller import Controller
from greenband_simulator.inputs import InputError
from greenband_simulator.link import Link, LinkFaults
from greenband_simulator.monitor import ConflictError
from greenband_simulator.objects import FLASH, FREE
from greenband_simulator.panel import Pattern
from greenband_simulator.quirks import Quirks
from greenband_simulator.scenario import build_controllers
from greenband_simulator.schedule import Entry
from greenband_simulator.store import Write
from greenband_simulator.transaction import RefusedError
from greenband_simulator.udp import ListenError, serve
from greenband_simulator.unit import Lamps

__all__ = [
    "FLASH",
    "FREE",
    "ConflictError",
    "Controller",
    "Entry",
    "InputError",
    "Lamps",
    "Link",
    "LinkFaults",
    "ListenError",
    "Pattern",
    "Quirks",
    "RefusedError",
    "Write",
    "build_controllers",
    "serve",
]
