"""Random histories of the real daemon. HISTORIES, HISTORY_EVENTS and HISTORY_SEED, which is the first, try others."""

import os
from dataclasses import replace

import pytest

from control.histories.history import play, story_of
from greenband.control import dispatcher
from greenband.control.policy import controllers, requests, rules, watching, writes
from greenband.control.policy.state import Answer
from greenband.control.status import bands
from support import virtual_time

FIRST = int(os.environ.get("HISTORY_SEED", "0"))
HISTORIES = int(os.environ.get("HISTORIES", "30"))
EVENTS = int(os.environ.get("HISTORY_EVENTS", "12"))

pytestmark = pytest.mark.long


@pytest.mark.parametrize("seed", range(FIRST, FIRST + HISTORIES))
def test_no_history_loses_a_request_breaks_a_rule_or_makes_the_status_lie(tmp_path, seed):
    story = story_of(seed, EVENTS)
    print(*story[:-1], *story.steps, sep="\n")
    virtual_time.run(play(tmp_path, story))


def without(rule):
    return rules, "RULES", tuple(each for each in rules.RULES if each.apply is not rule)


def nothing(*_):
    return None


def approved_unseen(snapshot, wanted, cause, approved=False, change_to=rules._change_to):
    return change_to(snapshot, wanted, cause, approved=True)


def only_the_last_hold(draft, polled, request, take=requests._take):
    intent, said = take(draft, polled, request)
    return replace(intent, holds=intent.holds[-1:]), said


BROKEN = {  # by the complaint that must follow: a seed that has found it, and the fault
    "(release|rollback) was lost": (0, requests, "_take", only_the_last_hold),
    "(approval|release|rollback) was lost": (0, dispatcher, "with_intent", lambda parsed, *_: parsed.saved),
    "resume was lost": (0, requests, "_resume", lambda draft, _: (draft.state.intent, ["Resumed."])),
    "reported done": (0, requests, "_answer_release", lambda *_: Answer("done", ("Released.",))),
    "never answered": (0, requests, "_answer_rollback", nothing),
    "the status says that . is": (0, controllers.Reading, "lease_ran_out_unheard", nothing),
    '"in step"|is in step': (0, controllers.Controller, "in_step", True),
    "bands that are not there": (0, bands, "running_timing", lambda controller, _: controller.timing),
    "hand.* back|without the journal": (0, *without(rules._hand_back_group)),
    "rests half changed": (0, *without(rules._bring_onto_plan)),
    "is not obeyed": (0, *without(rules._replace_outdated_plan)),
    "given up": (0, *without(rules._roll_back)),
    "during a freeze|after a rollback": (0, rules, "_describe_hold", nothing),
    "too often": (0, controllers, "MOST_MOVES", 99),
    "technician's edit": (0, watching, "_follow_edits", lambda _, record, *__: record),
    "flash|running=255": (0, controllers, "occupied", nothing),
    "not approved": (0, rules, "_change_to", approved_unseen),
    "timing in a spare": (0, writes, "overwritten", lambda *_: []),
}


@pytest.mark.parametrize("complaint", BROKEN)
def test_a_fault_that_is_put_in_on_purpose_is_caught(tmp_path_factory, monkeypatch, complaint):
    first, *fault = BROKEN[complaint]
    monkeypatch.setattr(*fault)
    with pytest.raises(AssertionError, match=complaint):
        for seed in range(first, first + 100):
            virtual_time.run(play(tmp_path_factory.mktemp("history"), story_of(seed, 12)))
