import importlib
import os
import platform
import sys

from benchmarks.tables import MISSES

SECTIONS = {
    "small": "optimiser",
    "large": "optimiser",
    "peer": "optimiser",
    "paper": "optimiser",
    "one_way": "optimiser",
    "directions": "optimiser",
    "scale": "optimiser",
    "model": "delay",
    "city": "delay",
    "set_aside": "delay",
    "corridors": "delay",
    "conditions": "delay",
    "transitions": "transitions",
    "importing": "importing",
    "measuring": "measuring",
    "calibrating_cost": "calibrating_cost",
    "calibrated_traffic": "calibrating",
    "predicted_calibrated_plans": "calibrating",
    "calibrated_plans": "calibrating",
    "reading": "field",
    "lines": "field",
    "loss": "field",
    "real_lamps": "lamps",
    "simulated_lamps": "lamps",
    "measured_gain": "measured_gain",
    "measured_delay": "measured_delay",
    "learning": "learning",
    "learning_steadiness": "learning",
    "false_alarms": "learning_cost",
    "learning_footprint": "learning_cost",
    "learning_store": "learning_cost",
    "footprint": "unattended",
    "console": "console",
    "city_console": "console",
    "month": "unattended",
    "city_soak": "unattended",
}


def main(names):
    if strangers := set(names) - SECTIONS.keys():
        sys.exit(f"There is no benchmark {min(strangers)}. There are: {' '.join(SECTIONS)}")
    print(f"Python {platform.python_version()} on {os.cpu_count()} {platform.machine()} cores")
    for name in names or SECTIONS:
        getattr(importlib.import_module(f"benchmarks.{SECTIONS[name]}"), name)()
    print(f"\n{len(MISSES)} targets missed", *MISSES, sep="\n")
    sys.exit(1 if MISSES else 0)


main(sys.argv[1:])
