"""Arrivals on green from SUMO's own output files, with nothing from a controller or its log."""

from bisect import bisect_right
from collections import defaultdict
from typing import NamedTuple
from xml.etree import ElementTree

from greenband.sumo.install import add

_PASSAGES, _STATES = "passages.xml", "states.xml"
_STEP_S = 1  # SUMO dates a passage in the second before the step that made it, and a state by the step itself


class Arrivals(NamedTuple):
    all: int
    on_green: int


def outputs_for(additional, lanes, setback_m):
    """Have SUMO write each vehicle that passes a point of these lanes, and each change of every signal."""
    for lane in lanes:
        add(additional, "instantInductionLoop", id=lane, lane=lane, pos=-setback_m, file=_PASSAGES)
    add(additional, "timedEvent", type="SaveTLSSwitchStates", dest=_STATES)


def arrivals_in(folder, net, from_s, until_s):
    heads = {
        f"{each.get('from')}_{each.get('fromLane')}": (each.get("tl"), int(each.get("linkIndex")))
        for each in ElementTree.parse(net).iter("connection")
        if each.get("tl") and each.get("dir") == "s"
    }
    times_s, states = defaultdict(list), defaultdict(list)
    for each in ElementTree.parse(folder / _STATES).iter("tlsState"):
        times_s[each.get("id")].append(float(each.get("time")))
        states[each.get("id")].append(each.get("state"))
    shown = []
    for each in ElementTree.parse(folder / _PASSAGES).iter("instantOut"):
        at_s = float(each.get("time")) + _STEP_S
        if each.get("state") == "enter" and from_s <= at_s < until_s:
            signal, head = heads[each.get("id")]
            shown.append(states[signal][bisect_right(times_s[signal], at_s) - 1][head])
    return Arrivals(len(shown), sum(letter in "Gg" for letter in shown))


def percent_on_green(days):
    return 100 * sum(each.on_green for each in days) / sum(each.all for each in days)
