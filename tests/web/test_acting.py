"""Asking for things from the console, and who may."""

import pytest

from greenband.web.visit import Door
from support.town import in_virtual_time
from web.visiting import Visitor, links, watched, words

WHY = {"reason": "crash at Elm St"}


def queued(place):
    return list(place.folder.path.glob("*.request"))


def requests(place):
    return [entry for entry in place.journal("event") if "request" in (entry.detail or ())]


async def ask(place, user, verb, form=WHY, **scope):
    """Returns the words of the answer."""
    visitor = place.logged_in(user)
    assert visitor.page(verb, **scope)
    assert not queued(place)
    sent = visitor.post(verb, form, **scope)
    assert sent.status_code == 303, words(sent.text)
    assert "Waiting for the answer" in visitor.reads(sent.location)
    await place.wait(70)
    return visitor.reads(sent.location)


@in_virtual_time
async def test_each_action_reaches_the_street_and_the_journal_has_the_name(tmp_path, socket_path):
    async with watched(tmp_path, socket=socket_path, mode="approve", time_zone="America/Phoenix") as place:
        await place.wait(40)
        plan = place.status.groups[0].awaiting
        assert f"plan {plan} is approved and commanded" in await ask(place, "zoë", "approve", plan=plan)
        assert place.on_plan()
        assert f"zoë asked to approve plan {plan}" in place.visitor.reads("history", group="test")

        said = await ask(place, "ana", "release", WHY | {"until_time": "08:10"}, signal="B")
        assert "handed back High St & Elm St (B), to run the agency's plans until 2031-06-02 08:10" in said
        assert [each.commanded_pattern != 0 for each in place] == [True, False, True, True]
        assert "until 08:10. By ana, at 08:02. Reason: crash at Elm St" in place.visitor.reads()
        await place.wait_until("2031-06-02T08:11")
        assert place.on_plan()

        await ask(place, "ana", "release", WHY | {"until_date": "2031-06-03"})
        assert (place.on_own_plans(), f"{place.status.holds[0].until:%d %H:%M}") == (True, "04 00:00")
        assert "resume" in links(place.logged_in("ana").page())
        assert "release of every signal has ended" in await ask(place, "ana", "resume")
        assert place.on_plan()
        await ask(place, "ana", "rollback", group="test")
        assert place.on_own_plans()
        assert [(each.detail["action"], each.detail["author"]) for each in requests(place)] == [
            ("approve", "zoë"),
            *((action, "ana") for action in ("release", "release", "resume", "rollback")),
        ]


@in_virtual_time
async def test_a_stale_page_cannot_approve_a_newer_plan(tmp_path, socket_path):
    async with watched(tmp_path, socket=socket_path, mode="approve") as place:
        await place.wait(40)
        shown = place.status.groups[0].awaiting
        place.override('signal = "B"\noffset_s = 42')
        await place.wait(70)
        assert place.status.groups[0].awaiting not in (None, shown)
        for scope in ({"plan": shown}, {}):
            refusal = place.logged_in("ana").post("approve", WHY, **scope)
            assert (refusal.status_code, "Nothing was done" in refusal.text) == (409, True)
        assert not queued(place)


@in_virtual_time
async def test_only_an_operator_on_the_consoles_own_page_is_heard(tmp_path, socket_path):
    async with watched(tmp_path, socket=socket_path) as place:
        assert place.logged_in("ana").post("release", WHY).status_code == 503
        await place.wait(1)
        for door in (Door.LOOPBACK, Door.NETWORK):
            on_the_port = Visitor(place.monitor.app, door, "ana")
            assert (on_the_port.post("release", WHY).status_code, on_the_port.get("release").status_code) == (405, 403)
            assert ("release" in links(on_the_port.page()), "ana" in on_the_port.reads().split()) == (False, False)
        for user in ("vic", "Ana", "ana,vic", None):
            viewer = place.logged_in(user)
            assert (viewer.post("release", WHY).status_code, viewer.get("release").status_code) == (403, 403)
            assert "release" not in links(viewer.page())
        ana = place.logged_in("ana")
        assert "release" in links(ana.page())
        for origin in (None, "null", "http://localhost", "https://localhost:8443", "https://localhost.example"):
            assert ana.post("release", WHY, origin).status_code == 403
        assert ana.get("release", **WHY).status_code == 200
        assert not queued(place)


@in_virtual_time
async def test_nobody_may_act_unless_the_site_says_so(tmp_path):
    async with watched(tmp_path) as place:
        await place.wait(1)
        assert (place.logged_in("ana").post("release", WHY).status_code, queued(place)) == (403, [])


@in_virtual_time
async def test_a_slip_asks_for_nothing_and_loses_nothing_and_a_second_click_is_no_second_request(tmp_path, socket_path):
    async with watched(tmp_path, socket=socket_path) as place:
        await place.wait(1)
        ana = place.logged_in("ana")
        for form, advice in (
            ({"reason": "  "}, "Give a reason"),
            ({"reason": "x" * 501}, "too long"),
            (WHY | {"until_time": "6pm"}, "such as 18:00"),
            (WHY | {"until_date": "9999-12-31"}, "such as 18:00"),
            (WHY | {"until_date": "2031-06-02", "until_time": "7:00"}, "must end in the future"),
        ):
            answer = ana.post("release", form)
            assert (answer.status_code, advice in answer.text, f'value="{form["reason"]}"' in answer.text) == (
                400,
                1,
                1,
            )
        for scope in ({"signal": ""}, {"group": "nowhere"}):
            assert ana.post("release", WHY, **scope).status_code == 404
        assert ana.post("rollback", WHY, signal="A").status_code == 400
        assert not queued(place)
        answers = {ana.post("rollback", WHY | {"form": "5eed"}).location for _ in range(2)}
        assert len(answers) == len(queued(place)) == 1
        assert ana.get("answer", id="../status").status_code == 404


@pytest.mark.parametrize("reason", ['<b>"A"</b> & `x`', "two\r\nlines"])
@in_virtual_time
async def test_a_refusal_is_shown_and_a_reason_stays_text(tmp_path, socket_path, reason):
    async with watched(tmp_path, socket=socket_path, control=False) as place:
        await place.wait(1)
        assert "Refused There is nothing to roll back" in await ask(place, "ana", "rollback", {"reason": reason})
        kept = " ".join(reason.split())
        assert f"Reason: {kept}." in place.visitor.reads("history")
        assert f"ana roll back every group (refused) {kept}" in place.visitor.reads("summary")
