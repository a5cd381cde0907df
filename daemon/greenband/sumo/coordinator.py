"""The offsets that SUMO's own tlsCoordinator.py chooses, from input arranged to let it do its best."""

from collections import Counter
from collections.abc import Sequence
from itertools import pairwise
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from greenband.sumo.demand import edges_of
from greenband.sumo.install import add, call, write
from greenband.sumo.layout import Road
from greenband.sumo.netfile import NET
from greenband.sumo.programs import Interval, Program
from greenband.sumo.scenario import Scenario
from greenband.timing.bands import Setting, Timing, as_timed


def coordinated(scenario: Scenario, seed: int = 0) -> Timing:
    """The file's sequences with the tool's offsets for one seed's vehicles. A signal it does not place stays as it is.

    A controller is one traffic light to SUMO however many nodes it runs, so those nodes move together.
    """
    folder, settings = scenario.folder, dict(as_timed(scenario.problem).settings)
    programs, starts_s = Element("additional"), {}
    for program in scenario.programs:
        setting = settings[program.signal.id]
        intervals = program.intervals(setting.rings)
        first = _cleanest_start(scenario, program, intervals)
        program.write(programs, "coordinated", setting, first)
        starts_s[program.signal.id] = intervals[first].start_s
    write(programs, folder / "uncoordinated.xml")
    write(_routes(scenario, seed), folder / "paths.xml")
    call("tlsCoordinator.py", folder, "-n", NET, "-r", "paths.xml", "-a", "uncoordinated.xml", "-o", "offsets.xml")
    chosen = ElementTree.parse(folder / "offsets.xml").iter("tlLogic")
    offsets_s = {logic.attrib["id"]: float(logic.attrib["offset"]) for logic in chosen}
    for program in scenario.programs:
        signal = program.signal
        if signal.id in offsets_s:
            offset_s = offsets_s[signal.id] - starts_s[signal.id] + program.reference_s(signal.rings)
            settings[signal.id] = Setting(round(offset_s) % program.cycle_s, signal.rings)
    return Timing(settings)


def _cleanest_start(scenario: Scenario, program: Program, intervals: Sequence[Interval]) -> int:
    """The tool takes a green that spans the start of a program to begin there, so start where the least is cut."""

    def cut_vph(index: int) -> float:
        lamps = zip(program.heads, intervals[index - 1].lamps, intervals[index].lamps, strict=True)
        return sum(scenario.demand.flows_vph[head.movement] for head, *both in lamps if set(both) <= set("Gg"))

    return min(range(len(intervals)), key=cut_vph)


def _routes(scenario: Scenario, seed: int) -> Element:
    """Every vehicle's route, and then once more each way from one signal to the next, the busiest last.

    The tool times a pair of signals for whichever turn it reads last, which would otherwise be left to chance.
    """
    vehicles = scenario.vehicles(seed)
    hops: Counter[tuple[Road, ...]] = Counter()
    for vehicle in vehicles:
        roads = vehicle.roads
        stops = [index for index, movement in enumerate(vehicle.movements) if movement.node in scenario.layout.signals]
        hops.update(tuple(roads[before : after + 2]) for before, after in pairwise(stops))
    busiest = {hop[:-1]: hop for hop, _ in reversed(hops.most_common())}
    root = Element("routes")
    for number, path in enumerate([*(vehicle.roads for vehicle in vehicles), *busiest.values()]):
        add(add(root, "vehicle", id=number, depart=0), "route", edges=edges_of(path, scenario.carriageways))
    return root
