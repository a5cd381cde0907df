"""Which controllers can be coordinated at all, and why the others cannot."""

from collections import defaultdict
from dataclasses import dataclass, field

from greenband.files.words import listed
from greenband.synchro.converting.actuation import actuation_of, actuation_remarks, crossings_of, describes_actuation
from greenband.synchro.converting.names import crossing_name
from greenband.synchro.converting.sides import side_shown
from greenband.synchro.converting.signals import (
    TimingError,
    clearances_agree,
    keeps_reference,
    maximums_agree,
    offset_agrees,
    signal_of,
)
from greenband.synchro.converting.swaps import could_conflict, trap_free_pairs
from greenband.synchro.network import Control, Network, NodeKind, Plan
from greenband.synchro.options import Options
from greenband.timing.problem import Signal
from greenband.timing.rings import Pair

_MAX_NAME = 200
_UNCOORDINATED = {
    None: "it has no Control Type",
    Control.ACTUATED: "it runs actuated and uncoordinated (Control Type 1)",
    Control.SEMI_ACTUATED: "it runs semi-actuated and uncoordinated (Control Type 2)",
}


@dataclass(frozen=True, slots=True)
class Controller:
    plan: Plan
    signal: Signal
    cycle_s: float
    trap_free: tuple[Pair, ...]  # sections are cut by these, so that exporting a plan does not move the cuts

    @property
    def id(self) -> int:
        return self.plan.id


@dataclass
class Roster:
    """Every controller of a file: either usable, or left out with a reason."""

    usable: dict[int, Controller] = field(default_factory=dict)
    at_node: dict[int, Controller] = field(default_factory=dict)
    left_out: dict[int, str] = field(default_factory=dict)


def roster_of(network: Network, options: Options) -> Roster:
    roster = Roster()
    side_in_doubt = options.driving_side is None and side_shown(network) != "right"
    owners = node_owners(network)
    for plan in network.plans.values():
        reason = _objection(network, plan, owners[plan.id], options)
        if reason is None:
            try:
                roster.usable[plan.id] = _controller(network, plan, options, side_in_doubt)
            except TimingError as error:
                reason = f"its timing cannot be used: {error}"
        if reason:
            roster.left_out[plan.id] = reason
    roster.at_node = {node: roster.usable[owner] for node, owner in owners.items() if owner in roster.usable}
    for node in network.nodes.values():
        if node.kind == NodeKind.SIGNAL and node.id not in owners:
            roster.left_out[node.id] = "it has no plan in [Timeplans]"
    return roster


def node_owners(network: Network) -> dict[int, int]:
    """The controller that runs each signalised node. Another's claim to a node beats the node's own, stale plan."""
    owners: dict[int, int] = {}
    for plan in sorted(network.plans.values(), key=lambda plan: -len(plan.nodes)):
        if plan.id not in owners:
            for node in plan.nodes:
                owners.setdefault(node, plan.id)
    return owners


def _objection(network: Network, plan: Plan, owner: int, options: Options) -> str | None:
    node = network.nodes.get(plan.id)
    if owner != plan.id:
        return f"its plan is stale: controller {owner} runs this node"
    if plan.id in options.exclude:
        return "it was excluded with --exclude"
    if node is None:
        return "its node is not in the network"
    if node.kind != NodeKind.SIGNAL:
        return f"its plan is stale: the node is not a signal (TYPE {node.kind.value})"
    nodes = [network.nodes[each] for each in plan.nodes if each in network.nodes]
    if fault := plan.fault or next((each.fault for each in nodes if each.fault), None):
        return f"a value that it needs cannot be read: {fault}"
    if plan.control in _UNCOORDINATED:
        return _UNCOORDINATED[plan.control]
    if not any(lanes.phases for each in nodes for lanes in each.lane_groups):
        return "[Lanes] gives none of its movements a phase"
    return None


def _controller(network: Network, plan: Plan, options: Options, side_in_doubt: bool) -> Controller:
    signal = signal_of(plan)
    locked = options.keep_locks and (plan.locked or plan.master)
    trap_free = trap_free_pairs(network, plan, signal, side_in_doubt)  # no option bears on these: they cut the streets
    allowed = () if locked or options.keep_sequences else trap_free
    allowed = signal.on_main_street(allowed) if options.main_street_swaps else allowed
    swappable = tuple(pair for pair in allowed if not could_conflict(network.nodes[plan.id], signal, pair))
    update: dict[str, object] = {"name": _name(network, plan), "locked": locked, "swappable": swappable}
    update |= {"actuation": actuation_of(plan, signal), "crossings": crossings_of(plan)}
    if position_m := network.nodes[plan.id].position_m:
        update |= {"x_m": round(position_m[0], 1), "y_m": round(position_m[1], 1)}
    return Controller(plan, signal.model_copy(update=update), plan.cycle_s or 0.0, trap_free)


def _name(network: Network, plan: Plan) -> str | None:
    """The streets that cross there, widest first."""
    links = [link for node in plan.nodes if node in network.nodes for link in network.nodes[node].approaches]
    return crossing_name((link.name, link.lanes) for link in links)[:_MAX_NAME] or None


def timing_notes(controllers: list[Controller], options: Options) -> list[str]:
    """What the engineer should know about how the timing of the imported controllers was read."""
    remarks: defaultdict[str, list[int]] = defaultdict(list)
    for controller in controllers:
        plan, signal = controller.plan, controller.signal
        if not keeps_reference(plan):
            remark = (
                "The offset has no reference, or refers to flashing don't walk; "
                "it is restated to the start or end of green, from the Start rows, at"
            )
            remarks[remark].append(plan.id)
        elif not offset_agrees(plan, signal):
            remarks["The Offset row disagrees with the Start rows, which are followed, at"].append(plan.id)
        if not clearances_agree(plan, signal):
            remarks["Yellow and AllRed disagree with the Yield rows, which are followed, at"].append(plan.id)
        if not maximums_agree(plan, signal):
            remarks["MaxGreen disagrees with the Start and Yield rows, which are followed, at"].append(plan.id)
        for remark in dict.fromkeys(actuation_remarks(plan, signal)):
            remarks[remark].append(plan.id)
        for label, marked in (("Lock Timings", plan.locked), ("Master", plan.master)):
            if marked:
                effect = "locks the signal" if options.keep_locks else "is ignored (--keep-locks would lock the signal)"
                remarks[f"{label} {effect} at"].append(plan.id)
    notes = [f"{remark} {listed(ids)}." for remark, ids in remarks.items()]
    if swapping := sum(bool(controller.signal.swappable) for controller in controllers):
        turns = "Rights" if options.driving_side == "left" else "Lefts"
        notes.append(
            f"{turns} may change between lead and lag at {swapping} of {len(controllers)} signals, where the file's "
            "phasing allows no yellow trap. Check them against the signal heads, or give --keep-sequences."
        )
    plans = (controller.plan for controller in controllers)
    if unknown := [plan.id for plan in plans if plan.control == Control.COORDINATED and not describes_actuation(plan)]:
        notes.append(f"[Phases] has no VehExt, so delay is predicted as if on whole splits, at {listed(unknown)}.")
    return notes
