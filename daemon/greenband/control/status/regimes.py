"""Which groups are wholly on a plan, and which wholly on the agency's own timing. One in between is on neither."""

from collections.abc import Mapping, Sequence

from greenband.control.policy.groups.situation import Situation
from greenband.control.status.bands import Shown
from greenband.control.store.reigns import Regime
from greenband.site.overrides import Override


def regimes(
    situations: Mapping[str, Situation], timings: Mapping[str, Sequence[Shown]], trials: Sequence[Override]
) -> dict[str, Regime]:
    found = {}
    for name, situation in situations.items():
        signals = tuple(member.id for member in situation.members)
        in_trial = any(trial.group in (None, name) for trial in trials)
        if _on_own_timing(situation):
            found[name] = Regime(signals, on_plan=False, in_trial=in_trial, predicted=None)
        elif _on_plan(situation):
            found[name] = Regime(signals, on_plan=True, in_trial=in_trial, predicted=_predicted(timings[name]))
    return found


def _on_own_timing(situation: Situation) -> bool:
    """No plan stands, and no controller reports a command, whether ours or another system's."""
    if situation.current and situation.current.commands:
        return False
    heard = [member.reading.status for member in situation.members if member.reading.status]
    return bool(heard) and not any(status.commanded for status in heard)


def _on_plan(situation: Situation) -> bool:
    current = situation.current
    if not (current and current.targets and current.confirmed):
        return False
    planned = [member for member in situation.members if member.id in current.targets]
    return all(member.commanded and member.reading.leased and current.obeyed_by(member) for member in planned)


def _predicted(timings: Sequence[Shown]) -> tuple[float, float] | None:
    for shown in timings:
        if shown.kind == "commanded" and shown.plan.traffic and shown.plan.traffic_before:
            return shown.plan.traffic_before.arrivals_on_green, shown.plan.traffic.arrivals_on_green
    return None
