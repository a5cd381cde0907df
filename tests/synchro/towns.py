"""Small made-up road networks, written as UTDF."""

import math
from collections import defaultdict

HEADINGS = ["EB", "NE", "NB", "NW", "WB", "SW", "SB", "SE"]  # anticlockwise from east
TURNS = {0: "T", 1: "T", 7: "T", 2: "L", 3: "L", 4: "U", 5: "R", 6: "R"}
EIGHT_PHASE = [[[(1, 15), (2, 35)], [(3, 12), (4, 28)]], [[(5, 12), (6, 38)], [(7, 15), (8, 25)]]]
PROTECTED = {"EBL": 5, "EBT": 2, "WBL": 1, "WBT": 6, "NBL": 3, "NBT": 8, "SBL": 7, "SBT": 4}
YELLOW, RED = 3.5, 1.5


def two_phase(cycle):
    """The arguments for a plain signal on any cycle."""
    rings = [[[(2, cycle * 0.6)], [(4, cycle * 0.4)]]]
    return {"rings": rings, "protected": {"EBT": 2, "WBT": 2, "NBT": 4, "SBT": 4}, "reference": 2}


class Town:
    """Cells are kept by section, node, record and column, so that a test can change any of them."""

    def __init__(self):
        self.nodes = {}
        self.cells = {
            name: defaultdict(lambda: defaultdict(dict)) for name in ("Links", "Lanes", "Timeplans", "Phases")
        }
        self.metric = 0

    def node(self, node, x, y, kind=1):
        self.nodes[node] = [kind, x, y]

    def set(self, section, node, record, value=None, **columns):
        self.cells[section][node][record].update(columns or {"DATA": value})

    def road(self, first, second, name="Main St", speed=30, lanes=(2, 2)):
        for origin, node, count in ((first, second, lanes[0]), (second, first, lanes[1])):
            distance = math.dist(self.nodes[origin][1:], self.nodes[node][1:])
            time = distance / speed * (3.6 if self.metric else 3600 / 5280)
            values = {"Up ID": origin, "Lanes": count, "Name": name, "Distance": round(distance), "Speed": speed}
            for record, value in {**values, "Time": f"{time:.1f}"}.items():
                self.set("Links", node, record, **{HEADINGS[self._octant(origin, node)]: value})

    def _octant(self, origin, node):
        (_, x0, y0), (_, x1, y1) = self.nodes[origin], self.nodes[node]
        return round(math.atan2(y1 - y0, x1 - x0) / (math.pi / 4)) % 8

    def junction(self, node, protected=None, permitted=None):
        """Lane groups for every turn that the roads allow. Lefts have a lane only if they have a phase."""
        links, protected, permitted = self.cells["Links"][node], protected or {}, permitted or {}
        self.cells["Lanes"].pop(node, None)
        for heading, origin in links["Up ID"].items():
            for destination in links["Up ID"].values():
                turn = TURNS[(self._octant(node, destination) - self._octant(origin, node)) % 8]
                column = heading + turn
                way_out = self.cells["Links"][destination]["Lanes"][HEADINGS[self._octant(node, destination)]]
                used = links["Lanes"][heading] and way_out
                lanes = (2 if turn == "T" else int(column in {*protected, *permitted})) if used else 0
                volume = {"EBT": 900, "WBT": 600}.get(column, 100) if lanes else 0
                values = {"Up Node": origin, "Dest Node": destination, "Lanes": lanes, "Volume": volume}
                values |= {"SatFlow": 1800 * lanes, "Distance": links["Distance"][heading]}
                values |= {"Speed": links["Speed"][heading], "TravelTime": links["Time"][heading]}
                for record, given in (("Phase", protected), ("PermPhase", permitted)):
                    phases = given.get(column, []) if used else []
                    for slot, phase in enumerate(phases if isinstance(phases, list) else [phases], start=1):
                        values[f"{record}{slot}"] = phase
                for record, value in values.items():
                    self.set("Lanes", node, record, **{column: value})

    def signal(self, node, rings=EIGHT_PHASE, protected=PROTECTED, permitted=None, zero=10, reference=206, to=3):
        """A coordinated controller whose first barrier group starts at `zero` on the system clock."""
        self.nodes[node][0] = 0
        self.junction(node, protected, permitted)
        times, barrier_start = {}, zero
        for barrier, groups in enumerate(zip(*rings, strict=True), start=1):
            for ring, group in enumerate(groups, start=1):
                start = barrier_start
                for position, (phase, split) in enumerate(group, start=1):
                    times[phase] = (f"{barrier}{ring}{position}", start, start + split)
                    start += split
            barrier_start = max(end for _, _, end in times.values())
        cycle = barrier_start - zero
        _, starts, ends = zip(*[times[n] for n in divmod(reference, 100) if n] or [(0, 0, 0)], strict=True)
        offset = [max(starts), min(ends) - YELLOW - RED, min(ends), min(starts), min(ends) - YELLOW - RED - 7][to]
        plan = {"Control Type": 3, "Cycle Length": f"{cycle:.1f}", "Lock Timings": 0, "Referenced To": to}
        plan |= {"Reference Phase": reference, "Offset": f"{offset % cycle:.1f}", "Master": 0, "Yield": 0}
        for record, value in (plan | {"Node 0": node, "Node 1": 0}).items():
            self.set("Timeplans", node, record, value)
        self.cells["Phases"].pop(node, None)
        for phase, (place, start, end) in times.items():
            moments = {"Start": start, "Yield": end - YELLOW - RED, "Yield170": end - YELLOW - RED - 7}
            moments |= {f"Local{record}": moment - offset for record, moment in moments.items()} | {"End": end}
            values = {"BRP": place, "MinGreen": 5, "Yellow": YELLOW, "AllRed": RED, "MinSplit": 11}
            for record, value in (values | {key: f"{moment % cycle:g}" for key, moment in moments.items()}).items():
                self.set("Phases", node, record, **{f"D{phase}": value})

    def text(self, without=()):
        sections = {
            "Network": ["Network Settings", "RECORDNAME,DATA", "UTDFVERSION,8", f"Metric,{self.metric}"],
            "Nodes": ["Node Data", "INTID,TYPE,X,Y,Z,DESCRIPTION"]
            + [f"{node},{kind},{x},{y},0," for node, (kind, x, y) in self.nodes.items()],
        }
        for name, nodes in self.cells.items():
            columns = sorted({column for records in nodes.values() for row in records.values() for column in row})
            sections[name] = [f"{name} Data", ",".join(["RECORDNAME", "INTID", *columns])] + [
                ",".join([record, str(node), *(str(row.get(column, "")) for column in columns)])
                for node, records in nodes.items()
                for record, row in records.items()
            ]
        return "".join("\n".join([f"[{name}]", *rows, "\n"]) for name, rows in sections.items() if name not in without)


def corridor(count=3, spacing=1320, lanes=(2, 2), metric=0, speed=30):
    """Signals 1, 2... from west to east along Main St. The side street of n runs from node 1000+n to 2000+n."""
    town = Town()
    town.metric = metric
    along = [900, *range(1, count + 1), 901]
    for index, node in enumerate(along):
        town.node(node, index * spacing, 0)
        if index:
            town.road(along[index - 1], node, lanes=lanes, speed=speed)
    for node in along[1:-1]:
        for end, y in ((1000 + node, -500), (2000 + node, 500)):
            town.node(end, node * spacing, y)
            town.road(end, node, f"Avenue {node}", lanes=(1, 1))
        town.signal(node, zero=10 * node)
    return town


def with_actuation(town, extension=2):
    """Every phase of every signal gets an extension, and so each lane a detector."""
    for node, records in town.cells["Phases"].items():
        town.set("Phases", node, "VehExt", **dict.fromkeys(records["Start"], extension))
    return town


def unsignalise(town, node, kind=3):
    town.nodes[node][0] = kind
    town.junction(node)
    del town.cells["Timeplans"][node], town.cells["Phases"][node]


def streets(imported):
    """The signals of each arterial, as numbers."""
    return [[int(signal) for signal in street.signals] for problem in imported.problems for street in problem.arterials]
