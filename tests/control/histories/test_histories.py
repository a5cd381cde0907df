"""Random histories of the real daemon. HISTORIES, HISTORY_EVENTS and HISTORY_SEED, which is the first, try others."""

import os
from dataclasses import replace

import pytest

from control.histories.history import Step, Story, play, story_of
from greenband.control import saving
from greenband.control.policy import controllers, requests, rules, watching, writes
from greenband.control.policy.state import Answer, Intent
from greenband.control.status import bands, publishing
from support import virtual_time

FIRST = int(os.environ.get("HISTORY_SEED", "0"))
HISTORIES = int(os.environ.get("HISTORIES", "16"))
EVENTS = int(os.environ.get("HISTORY_EVENTS", "12"))

pytestmark = pytest.mark.long


@pytest.mark.parametrize("seed", range(FIRST, FIRST + HISTORIES))
def test_no_history_loses_a_request_breaks_a_rule_or_makes_the_status_lie(tmp_path, seed):
    story = story_of(seed, EVENTS)
    print(*story[:-1], *story.steps, sep="\n")
    virtual_time.run(play(tmp_path, story))


def without(rule):
    return rules, "RULES", tuple(each for each in rules.RULES if each is not rule)


def nothing(*_):
    return None


def approved_unseen(snapshot, wanted, cause, approved=False, change_to=rules._change_to):
    return change_to(snapshot, wanted, cause, approved=True)


def only_the_last_hold(draft, polled, request, take=requests._take):
    intent, said = take(draft, polled, request)
    return replace(intent, holds=intent.holds[-1:]), said


def never_frozen(*arguments, group_settings=requests.group_settings):
    return {name: replace(each, frozen=False) for name, each in group_settings(*arguments).items()}


def short_story(mode, *events):
    return Story(
        mode, "one pattern", False, [Step(event, arguments, 300) for event, *arguments in [("start",), *events]]
    )


# Random stories seldom come upon these.
PINNED_AFTER_APPROVAL = short_story("approve", ("approve", "West"), ("override", "pin 33"))
PINNED_WHILE_FROZEN = short_story("control", ("override", "freeze"), ("override", "pin 33"))
SPARE_EDITED = short_story("control", ("technician", "A", "running spare"))

BROKEN = {  # by the complaint that must follow: a story, or the seed to search from; and the fault
    "(release|rollback) was lost": (1, requests, "_take", only_the_last_hold),
    "(approval|release|rollback) was lost": (5, saving, "_newer_intent", lambda copies, _: copies[0] or Intent()),
    "resume was lost": (0, requests, "_resume", lambda draft, _: (draft.state.intent, ["Resumed."])),
    "reported done": (3, requests, "_answer_release", lambda *_: Answer("done", ("Released.",))),
    "never answered": (1, requests, "_answer_rollback", nothing),
    "the status says that . is": (210, controllers.Reading, "lease_ran_out_unheard", nothing),
    '"in step"|is in step': (7, controllers.Controller, "in_step", True),
    "bands that are not there": (0, bands, "running_timing", lambda controller, _: controller.timing),
    "hand.* back|without the journal": (3, *without(rules._hand_back_group)),
    "rests half changed": (8, *without(rules._bring_onto_plan)),
    "pin is not obeyed": (PINNED_AFTER_APPROVAL, publishing, "_why_pin_waits", nothing),
    "given up": (1, *without(rules._roll_back)),
    "during a freeze": (PINNED_WHILE_FROZEN, requests, "group_settings", never_frozen),
    "too often": (52, controllers, "MOST_MOVES", 99),
    "technician's edit": (SPARE_EDITED, watching, "_follow_edits", lambda _, record, *__: record),
    "flash|running=255": (7, controllers, "why_no_writes", nothing),
    "not approved": (0, rules, "_change_to", approved_unseen),
    "timing in a spare": (4, writes, "overwritten_timing", lambda *_: []),
}


@pytest.mark.parametrize("complaint", BROKEN)
def test_a_fault_that_is_put_in_on_purpose_is_caught(tmp_path_factory, monkeypatch, complaint):
    first, *fault = BROKEN[complaint]
    monkeypatch.setattr(*fault)
    stories = [first] if isinstance(first, Story) else (story_of(seed, 12) for seed in range(first, first + 100))
    with pytest.raises(AssertionError, match=complaint):
        for story in stories:
            virtual_time.run(play(tmp_path_factory.mktemp("history"), story))
