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

A request comes in through `serving`, past the `faults` of its link, to the store of `objects`. Behind the store, the
`unit` decides which pattern is called: its coordinator keeps that in step, its rings time the lamps as the detectors
call for them, and its monitor watches.
"""

from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from greenband_simulator.api import *  # noqa: F403
else:

    def __getattr__(name: str) -> object:
        """Load the simulator on first use, so that importing `addresses` costs nothing."""
        if name.startswith("_") or find_spec(f"{__name__}.{name}"):
            raise AttributeError(name)
        return getattr(import_module(f"{__name__}.api"), name)
