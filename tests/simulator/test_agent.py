"""SNMP requests as bytes, and the differences between makes."""

from random import Random

import pytest

from greenband_drivers.ntcip import snmp
from greenband_drivers.ntcip.snmp import Counter, Kind, Message, Status, Version, decode, encode
from greenband_simulator import Quirks
from greenband_simulator.serving.agent import answer
from simulator.rig import START_S, oid

STATUS = oid("coordPatternStatus")
V2C = {"version": Version.V2C}
BEYOND = (1, 3, 7)


def ask(rig, *oids, kind=Kind.GET, value=None, community=b"public", request_id=1, **fields):
    request = Message(community, kind, request_id, tuple((name, value) for name in oids), **fields)
    reply = answer(rig.controller.store, encode(request))
    return reply and decode(reply)


def test_the_published_request_and_reply(rig):
    request = "302B02010004067075626C6963A01E02010102010002010030133011060D2B060104018936040201040A000500"
    reply = "302D02010004067075626C6963A22002010102010002010030153013060D2B060104018936040201040A00020200FE"
    rig.controller.manual("free")
    assert answer(rig.controller.store, bytes.fromhex(request)) == bytes.fromhex(reply)


def test_the_time_is_a_counter(rig):
    [(_, value)] = ask(rig, (1, 3, 6, 1, 4, 1, 1206, 4, 2, 6, 3, 1, 0)).bindings
    assert (type(value), value) == (Counter, START_S)


def test_an_unknown_object_is_pointed_out_and_clears_no_alarm(rig):
    rig.controller.reboot(0)
    reply = ask(rig, oid("unitAlarmStatus2"), STATUS[:-1])
    assert (reply.status, reply.error_index) == (Status.noSuchName, 2)
    assert [ask(rig, oid("unitAlarmStatus2")).bindings[0][1] & 1 for _ in range(2)] == [1, 0]


def test_get_next_runs_from_the_first_object_off_the_end(rig):
    assert ask(rig, (1, 3), kind=Kind.GET_NEXT).bindings == ((oid("snmpMaxPacketSize"), 1400),)
    assert ask(rig, oid("controllerLocalTime"), kind=Kind.GET_NEXT).status == Status.noSuchName


def test_a_wrong_community_gets_silence_but_is_counted_and_observed(build):
    rig = build(quirks=Quirks(community="s3cret"))
    writes = []
    rig.controller.on_set(writes.append)
    assert ask(rig, oid("systemPatternControl"), kind=Kind.SET, value=2) is None
    assert ask(rig, STATUS, community=b"s3cret").bindings == ((STATUS, 1),)
    assert (rig.controller.requests, len(writes)) == (2, 1)
    assert "s3cret" not in repr(rig.controller.store.quirks)


def test_too_many_values(build):
    rig = build(quirks=Quirks(most_values=1))
    assert ask(rig, STATUS).status == Status.noError
    assert ask(rig, oid("splitTime.2.1"), oid("splitTime.2.2"), kind=Kind.SET, value=9).status == Status.tooBig
    assert rig.get("splitTime.2.1") == 0


def test_a_request_or_a_reply_over_the_packet_size(build):
    rig = build(quirks=Quirks(max_packet_bytes=484))
    assert ask(rig, *[oid("splitTime.1.1")] * 16).status == Status.noError
    assert ask(rig, *[oid("splitTime.1.1")] * 30).status == Status.tooBig
    assert ask(rig, *[oid("globalTime")] * 22).status == Status.tooBig


@pytest.mark.parametrize(("sent", "echoed"), [(127, 127), (128, -128), (255, -1), (256, -128)])
def test_request_ids_above_127_can_come_back_negative(build, sent, echoed):
    assert ask(build(quirks=Quirks(negative_request_ids=True)), STATUS, request_id=sent).request_id == echoed
    assert ask(build(), STATUS, request_id=sent).request_id == sent


def test_optional_objects_can_be_missing(build):
    rig = build(quirks=Quirks(missing={"preemptState", "unitBackupTime"}))
    assert ask(rig, oid("preemptState.1")).status == Status.noSuchName
    assert ask(rig, oid("unitBackupTime"), kind=Kind.SET, value=5).status == Status.noSuchName
    assert ask(rig, oid("maxPreempts"), kind=Kind.GET_NEXT).bindings[0][0] == oid("maxRings")


def test_unknown_enum_values(build):
    rig = build(quirks=Quirks(unknown_enums=True))
    assert rig.get("coordCorrectionMode", "splitMode.1.2", "coordPatternStatus") == [5, 8, 1]
    assert rig.set({"splitMode.2.2": 8}) == (Status.noError, 0)
    assert build().set({"splitMode.2.2": 8}) == (Status.badValue, 1)


def test_v2c_is_answered_in_kind_or_not_at_all(build):
    assert ask(build(), STATUS, **V2C) == Message(b"public", Kind.RESPONSE, 1, ((STATUS, 1),), **V2C)
    old = build(quirks=Quirks(snmp_v2c=False))
    assert (ask(old, STATUS, **V2C), ask(old, STATUS).bindings) == (None, ((STATUS, 1),))


def test_v2c_marks_what_is_missing_and_gives_the_rest(build):
    rig = build(quirks=Quirks(missing={"unitBackupTime"}))
    reply = ask(rig, oid("unitBackupTime"), STATUS, oid("splitTime.99.1"), **V2C)
    assert [value for _, value in reply.bindings] == [snmp.NO_SUCH_OBJECT, 1, snmp.NO_SUCH_INSTANCE]
    following = ask(rig, BEYOND, STATUS[:-1], kind=Kind.GET_NEXT, **V2C)
    assert following.bindings == ((BEYOND, snmp.END_OF_VIEW), (STATUS, 1))
    assert reply.status == following.status == Status.noError


def test_get_bulk_repeats_until_the_count_the_end_or_the_packet_size(rig):
    def bulk(*oids, single, rows):
        return ask(rig, *oids, kind=Kind.GET_BULK, status=single, error_index=rows, **V2C)

    reply = bulk(STATUS[:-1], oid("splitTime.1.1"), single=1, rows=2)
    assert [name for name, _ in reply.bindings] == [STATUS, oid("splitTime.1.2"), oid("splitTime.1.3")]
    assert bulk(BEYOND, single=0, rows=9).bindings == ((BEYOND, snmp.END_OF_VIEW),)
    assert 1350 < len(encode(bulk((1, 3), single=0, rows=2**31 - 1))) <= 1400


@pytest.mark.parametrize(
    ("community", "name", "value", "status"),
    [
        (b"private", "splitTime.2.1", 9, Status.noError),
        (b"public", "splitTime.2.1", 9, Status.noAccess),
        (b"private", "coordPatternStatus", 1, Status.notWritable),
        (b"private", "splitTime.99.1", 9, Status.noCreation),
        (b"private", "splitTime.2.1", b"9", Status.wrongType),
        (b"private", "splitTime.2.1", 256, Status.wrongValue),
        (b"private", "dbCreateTransaction", 3, Status.inconsistentValue),
        (b"private", "sequenceData.2.1", b"\1", Status.genErr),
    ],
)
def test_v2c_says_why_a_set_is_refused(build, community, name, value, status):
    rig = build(quirks=Quirks(write_community="private"))
    assert ask(rig, oid(name), kind=Kind.SET, value=value, community=community, **V2C).status == status


def test_v2c_says_too_big_without_the_values(build):
    reply = ask(build(quirks=Quirks(most_values=1)), STATUS, STATUS, **V2C)
    assert (reply.status, reply.bindings) == (Status.tooBig, ())


@pytest.mark.parametrize("version", Version)
def test_mangled_requests_get_a_response_or_silence(rig, version):
    random = Random(0)
    bindings = ((oid("splitTime.1.2"), 40), (oid("globalTime"), Counter(START_S)), (oid("dbCreateTransaction"), 2))
    replies = []
    for _ in range(3000):
        data = bytearray(encode(Message(b"public", random.choice(list(Kind)), 7, bindings, version=version)))
        data[random.randrange(len(data))] = random.randrange(256)
        replies.append(answer(rig.controller.store, bytes(data)))
    assert {reply and decode(reply).kind for reply in replies} == {None, Kind.RESPONSE}
