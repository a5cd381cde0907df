"""The pure step under Hypothesis's stateful testing. HISTORIES, HISTORY_EVENTS and HISTORY_SEED try others."""

import os
from itertools import product

import pytest
from hypothesis import HealthCheck, Phase, seed, settings
from hypothesis.stateful import run_state_machine_as_test

from control.histories.machine import History
from greenband.control.policy import draft, states
from greenband.control.policy.controllers import obstacles, watching
from greenband.control.policy.groups import changes, offers, rules, situation, writes
from greenband.control.status import bands

HISTORIES = int(os.environ.get("HISTORIES", "1000"))
SEED = int(os.environ.get("HISTORY_SEED", "1"))
EVENTS = int(os.environ.get("HISTORY_EVENTS", "10"))


def run(histories, phases=(Phase.generate, Phase.shrink), seeded=SEED):
    chosen = settings(
        max_examples=histories,
        stateful_step_count=EVENTS,
        phases=phases,
        deadline=None,
        database=None,
        report_multiple_bugs=False,
        suppress_health_check=list(HealthCheck),
    )
    run_state_machine_as_test(seed(seeded)(lambda: History()), settings=chosen)


def widen_a_write_while_it_is_checked():
    """Random histories seldom come upon this."""
    history = History()
    history.begin("control", None)
    history.time_passes((320, None))
    history.fault(("A", "reboot", 1))
    history.fault(("B", "reboot", None))


@pytest.mark.long
def test_no_history_breaks_a_rule_and_together_they_reach_every_state(monkeypatch):
    moves = set()

    def seen(source, target):
        moves.add((source, target))
        states.require_transition(source, target)

    monkeypatch.setattr(draft, "require_transition", seen)
    widen_a_write_while_it_is_checked()
    run(HISTORIES)
    assert {target for _, target in moves} == set(states.GroupState)
    assert [each.when for each in states.TRANSITIONS if moves.isdisjoint(product(each.sources, each.targets))] == []


def without(rule):
    return rules, "RULES", tuple(each for each in rules.RULES if each.apply is not rule)


def nothing(*_):
    return None


def approved_at_once(self, plan):
    return offers.Offer(group=self.brief.group, slot="", inputs="", plan=plan, approved=True)


BROKEN = {  # by the complaint that must follow
    "handed back|without the journal": without(rules._handing_back),
    "rests half changed": without(rules._aligning),
    "is not obeyed": without(rules._replacing),
    "overrode a freeze or a rollback": (rules, "_hold", nothing),
    "too often": (changes, "at_limit", nothing),
    "technician's edit|no alarm for an edit": (watching, "_follow_edits", nothing),
    "bands that are not there": (bands, "_running", lambda member, _: member.timing),
    "flash": (obstacles, "occupied", nothing),
    "not approved": (situation.Situation, "offer_of", approved_at_once),
    "timing was lost": (writes, "overwritten", lambda *_: []),
}


@pytest.mark.long
@pytest.mark.parametrize("complaint", BROKEN)
def test_a_rule_that_is_broken_on_purpose_is_caught(monkeypatch, complaint):
    monkeypatch.setattr(*BROKEN[complaint])
    with pytest.raises(AssertionError, match=complaint):
        run(2000, phases=[Phase.generate], seeded=1)
