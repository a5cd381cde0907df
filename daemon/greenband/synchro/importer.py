"""A UTDF file as problems: one for each coordinated group."""

import re
import unicodedata
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from greenband.files.errors import InputError
from greenband.files.words import counted, listed
from greenband.synchro.converting.arterials import approaches_of, arterials_of
from greenband.synchro.converting.controllers import Controller, Roster, roster_of, timing_notes
from greenband.synchro.converting.groups import Group, groups_of
from greenband.synchro.converting.neighbours import neighbours_of
from greenband.synchro.converting.overloads import overload_notes
from greenband.synchro.converting.sections import sections_of
from greenband.synchro.converting.sides import side_notes
from greenband.synchro.converting.streets import Street, Tracer
from greenband.synchro.converting.volumes import traffic_of
from greenband.synchro.network import Approaches, Control, Network
from greenband.synchro.options import Options
from greenband.synchro.reader import read_network
from greenband.timing.problem import Problem, RouteKey, Signal

DEFAULT = Options()
_LONGEST_GAP_M = 50_000


class LeftOut(NamedTuple):
    controller: str
    reason: str


@dataclass(frozen=True)
class Imported:
    problems: tuple[Problem, ...]  # largest first; each name is unique, and safe as a file name
    left_out: tuple[LeftOut, ...]
    notes: tuple[str, ...]  # with no problems, the first says why
    network: Network
    approaches: Mapping[RouteKey, Approaches]
    held: frozenset[str] = frozenset()  # the signals that are in a problem only as neighbours of the chosen streets


def import_utdf(path: Path, options: Options = DEFAULT, *, hold_neighbours: bool = False) -> Imported:
    """With `hold_neighbours`, the problem of a chosen street also has the signals around it, locked."""
    _check(options)
    network = read_network(path, options.units, keeps_left=options.driving_side == "left")
    roster = roster_of(network, options)
    if strangers := set(options.exclude) - set(roster.left_out):
        raise InputError(path, f"--exclude {min(strangers)}: no controller has that INTID")
    tracer = Tracer(network, roster.at_node, options.max_gap_m)
    streets = tracer.streets()
    sections = [section for street in streets for section in sections_of(street, options.max_stop_lines)]
    reasons = {intid: _alone(controller, tracer) for intid, controller in roster.usable.items()}
    if options.streets:
        reasons |= dict.fromkeys(_members(sections), "it is on none of the chosen streets")
        sections = _on_streets(path, streets, options)
    groups = groups_of(network, sections, plain_stem(path))
    if options.groups:
        reasons |= dict.fromkeys(_members(sections), "it is in none of the chosen groups")
        groups = _chosen_groups(path, groups, options.groups)

    problems, uncounted = [], []
    held: set[str] = set()
    approaches: dict[RouteKey, Approaches] = {}
    for group in groups:
        arterials, without_volumes = arterials_of(group.sections)
        uncounted += without_volumes
        approaches |= approaches_of(group.sections, arterials)
        around = neighbours_of(group, groups, network, tracer, roster) if hold_neighbours and options.streets else []
        held |= {each.signal.id for each in around}
        signals = (
            *(_signal_in(group, each) for each in group.controllers),
            *(_signal_in(group, each).model_copy(update={"locked": True, "swappable": ()}) for each in around),
        )
        traffic = traffic_of(network, tracer, [*group.controllers, *around], roster.at_node)
        problems.append(
            Problem(
                format=1,
                name=group.name,
                cycle_s=group.cycle_s,
                signals=signals,
                arterials=arterials,
                approaches=traffic,
            )
        )

    kept = {controller.id: controller for group in groups for controller in group.controllers}
    reasons |= roster.left_out
    left_out = tuple(LeftOut(str(intid), reasons[intid]) for intid in sorted(reasons) if intid not in kept)
    notes = [] if groups else [f"Nothing to coordinate: {_why_nothing(network, roster)}."]
    notes += [*network.notes, *timing_notes([kept[intid] for intid in sorted(kept)], options)]
    could_swap = not options.keep_sequences and any(map(_has_arrows, kept.values()))
    notes += side_notes(network, options.driving_side, could_swap) if groups else []
    notes += dict.fromkeys(note for group in groups for section in group.sections for note in tracer.lopsided(section))
    notes += overload_notes(problems)
    if uncounted:
        notes.append(f"Directions with no through volumes are weighted by their lanes, on {listed(uncounted)}.")
    return Imported(tuple(problems), left_out, tuple(notes), network, approaches, frozenset(held))


def _signal_in(group: Group, controller: Controller) -> Signal:
    signal = controller.signal
    return signal if controller.cycle_s == group.cycle_s else signal.model_copy(update={"cycle_s": controller.cycle_s})


def _check(options: Options) -> None:
    if options.max_stop_lines < 2:
        raise InputError("--max-stop-lines", f"must be at least 2, not {options.max_stop_lines}")
    if not 0 < options.max_gap_m <= _LONGEST_GAP_M:
        raise InputError("--max-gap-m", f"must be above 0 and at most {_LONGEST_GAP_M}, not {options.max_gap_m:g}")


def _has_arrows(controller: Controller) -> bool:
    """Whether anything could lead or lag."""
    return (
        any(len(order) == 2 for ring in controller.signal.rings for order in ring) and len(controller.plan.nodes) == 1
    )


def plain_stem(path: Path) -> str:
    plain = unicodedata.normalize("NFKD", path.stem).encode("ascii", "ignore").decode()
    return "-".join(re.findall(r"[a-z0-9]+", plain.lower()))[:80] or "group"


def _members(sections: Sequence[Street]) -> set[int]:
    return {controller.id for section in sections for controller in section.controllers}


def _alone(controller: Controller, tracer: Tracer) -> str:
    obstacles = list(dict.fromkeys(tracer.obstacles.get(controller.id, ())))
    detail = "; ".join(obstacles) or "no street leads from it to another signal"
    return f"it has no neighbour to coordinate with on its {controller.cycle_s:g} s cycle: {detail}"


def _on_streets(path: Path, streets: Sequence[Street], options: Options) -> list[Street]:
    """The sections of the stretches that bear a chosen name: a road often changes its name along the way."""
    names = {link.name for street in streets for leg in street.outbound + street.against for link in leg.links} - {""}
    chosen = set()
    for wanted in options.streets:
        matches = {name for name in names if " ".join(wanted.split()).casefold() in name.casefold()}
        if not matches:
            known = listed(sorted(names)) or "none has a name"
            raise InputError(path, f'--street "{wanted}": no coordinated street has that name ({known})')
        chosen |= matches
    stretches = [stretch for street in streets for stretch in street.named(chosen)]
    return [section for stretch in stretches for section in sections_of(stretch, options.max_stop_lines)]


def _chosen_groups(path: Path, groups: list[Group], wanted: Collection[str]) -> list[Group]:
    names = {str(controller.id): group.name for group in groups for controller in group.controllers}
    names |= {group.name: group.name for group in groups}
    for label in wanted:
        if label.lower() not in names:
            known = listed([group.name for group in groups]) or "there is none"
            raise InputError(path, f'--group "{label}": no group has that name or that controller ({known})')
    chosen = {names[label.lower()] for label in wanted}
    return [group for group in groups if group.name in chosen]


def _why_nothing(network: Network, roster: Roster) -> str:
    controls = [plan.control for plan in network.plans.values()]
    cycles_s = sorted({controller.cycle_s for controller in roster.usable.values()})
    if not controls:
        return "the file has no signal controller"
    if not {Control.PRETIMED, Control.COORDINATED}.intersection(controls):
        return f"of {counted(len(controls), 'controller')}, none is pretimed or actuated-coordinated"
    if len(roster.usable) < 2:
        return f"{'only one' if roster.usable else 'no'} controller has a coordinated plan that can be used"
    if len(cycles_s) == len(roster.usable):
        return f"all {len(cycles_s)} controllers run different cycles ({listed([f'{s:g} s' for s in cycles_s])})"
    return "no street joins two controllers that share a cycle"
