"""Plans made without the solver, and names that mean harm."""

from greenband.report.page import report_page
from greenband.report.retiming import Retiming
from greenband.report.units import METRES
from greenband.timing.bands import Setting, Timing, as_timed
from greenband.timing.cycles import on_cycle
from greenband.timing.plan import make_plan
from support.networks import network, problem_of, signal, street

HOSTILE = "=1+1\"'></title></svg><script>document.title='owned'</script><img src=x>{{7*7}}&amp;\\\n\x1b[2J\u202e"


def retimed(data, offsets_s=None, rings=None, speeds_kmh=None, cycle_s=None):
    problem = problem_of(data)
    after = on_cycle(problem, cycle_s or problem.cycle_s)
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


def hostile():
    signals = [signal(HOSTILE) | {"name": HOSTILE}, signal("B")]
    return network(signals, [street(HOSTILE, [HOSTILE, "B"], [300])]) | {"name": HOSTILE}
