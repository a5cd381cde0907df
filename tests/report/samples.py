"""Plans made without the solver, and names that mean harm."""

from greenband.report.page import report_page
from greenband.report.retiming import Retiming
from greenband.report.units import METRES
from greenband.timing.bands import Setting, Timing, as_timed
from greenband.timing.cycles import with_splits
from greenband.timing.plan import CycleTried, make_plan
from greenband.traffic.forecasts import Forecaster
from support.networks import actuated, network, problem_of, signal, street, with_traffic

HOSTILE = "=1+1\"'></title></svg><script>document.title='owned'</script><img src=x>{{7*7}}&amp;\\\n\x1b[2J\u202e"


def retimed(data, offsets_s=None, rings=None, speeds_kmh=None, cycle_s=None, splits_s=None):
    problem = problem_of(data)
    after = with_splits(problem, cycle_s or problem.cycle_s, splits_s or {})
    settings = {
        key: Setting((offsets_s or {}).get(key, old.offset_s), (rings or {}).get(key, old.rings))
        for key, old in as_timed(after).settings.items()
    }
    return Retiming(problem, make_plan(problem, Timing(settings, speeds_kmh or {}), "auto", after))


def page(retiming, units=METRES):
    return report_page("test.json", [retiming], units)


def pair(**more):
    """Two signals, half a cycle apart by road. A has leading lefts: 1 for 10 s, and 5 for 8 s."""
    return network([signal("A", lefts_s=(10, 8, 0, 0)), signal("B")], [street("Main St", "AB", [300], **more)])


def advised(data=None, cycles=((70, 31.26), (80, 24.5), (90, 28.0))):
    """The pair with traffic, as `--retime` might leave it: on 80 s, with more time for B's main street."""
    splits_s = {"B": {2: 56, 6: 56, 4: 24, 8: 24}}
    retiming = retimed(with_traffic(data or pair()), {"B": 30}, cycle_s=80, splits_s=splits_s)
    tried = tuple(CycleTried(cycle_s=cycle_s, delay_s=delay_s) for cycle_s, delay_s in cycles)
    plan = Forecaster(retiming.problem).added_to(retiming.plan).model_copy(update={"cycles": tried})
    return Retiming(retiming.problem, plan)


def side_streets(count):
    """One-way streets whose bands all run on phase 4, which is actuated at B."""
    streets = [street(f"Side {number}", "AB", [100], phases=(4,)) for number in range(count)]
    return network([signal("A"), actuated(signal("B", offset_s=10))], streets)


def long_names():
    """A street of two sections, with crowded stop lines and speeds that vary."""
    names = ["Thunderbird Rd & Thompson Ranch Rd", "WEST MOUNTAIN VIEW BOULEVARD & MEADOWBROOK WAY NORTH", "Harborside"]
    signals = [signal(key) | {"name": f"Grand Ave & {names[number % 3]}"} for number, key in enumerate("ABCDE")]
    streets = [street("Grand Ave A-C", "ABC", [30, 900]), street("Grand Ave C-E", "CDE", [40, 400], speed_kmh=60)]
    return with_traffic(network(signals, streets))


def hostile():
    signals = [signal(HOSTILE) | {"name": HOSTILE}, signal("B")]
    return network(signals, [street(HOSTILE, [HOSTILE, "B"], [300])]) | {"name": HOSTILE}
