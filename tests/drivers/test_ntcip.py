"""Where makes of NTCIP controller differ."""

import asyncio
import socket
from contextlib import closing

import pytest

from drivers.field import LAGGING, OFFSET, field, over, virtual
from greenband_drivers.driver import Patience, RefusedError, UnreachableError
from greenband_drivers.ntcip.driver import Dialect, NtcipDriver
from greenband_drivers.ntcip.objects import oid_of
from greenband_drivers.ntcip.snmp import Kind, Message, Opaque, Status, decode, encode
from greenband_drivers.ntcip.udp import UdpChannel
from greenband_drivers.points import Item, Point
from greenband_drivers.reading import read_sequences
from greenband_drivers.writing import command, write_pattern, write_sequence
from greenband_simulator import Quirks
from simulator.rig import SPLITS_S

both = over("ntcip", "ntcip-serial")
FINGERPRINT = Point(Item.FINGERPRINT)


@both
@virtual
async def test_a_wrong_community_is_suspected_and_not_shown(way):
    async with field(way, dialect=Dialect(b"s3cret")) as street:
        with pytest.raises(UnreachableError, match="check the address and the community") as raised:
            await street.status()
    assert "s3cret" not in str(raised.value)


@both
@pytest.mark.parametrize("version", ["1", "2c"])
@virtual
async def test_one_community_reads_and_another_writes_even_in_a_transaction(way, version):
    dialect = Dialect(write_community=b"s3cret", version=version)
    async with field(way, quirks=Quirks(write_community="s3cret"), dialect=dialect) as street:
        await write_sequence(street.driver, 5, LAGGING)
        await command(street.driver, 254)
        assert await read_sequences(street.driver, [5], 2) == {5: LAGGING}
    assert "s3cret" not in repr(dialect)


@pytest.mark.parametrize(
    ("dialect", "error", "cause"),
    [
        (Dialect(), RefusedError, "noSuchName; check the write community$"),
        (Dialect(version="2c"), RefusedError, "noAccess; check the write community$"),
        (Dialect(write_community=b"wrong"), UnreachableError, "check the write community, since the last read was"),
    ],
)
@virtual
async def test_a_wrong_write_community_is_suspected(dialect, error, cause):
    async with field("ntcip", quirks=Quirks(write_community="s3cret"), dialect=dialect) as street:
        await street.status()
        with pytest.raises(error, match=cause):
            await command(street.driver, 254)


@virtual
async def test_a_write_community_that_has_just_worked_is_not_blamed():
    async with field("ntcip") as street:
        await street.status()
        with pytest.raises(RefusedError, match=r"badValue$"):
            await street.driver.write({OFFSET: 999})
        street.controller.link.cut()
        with pytest.raises(UnreachableError, match="check the address"):
            await command(street.driver, 254)


@virtual
async def test_a_controller_that_lacks_v2c_is_suspected():
    async with field("ntcip", quirks=Quirks(snmp_v2c=False), dialect=Dialect(version="2c")) as street:
        with pytest.raises(UnreachableError, match="that it speaks SNMPv2c"):
            await street.status()


@both
@virtual
async def test_what_v2c_marks_as_missing_is_left_out_if_optional_and_refused_if_not(way):
    walks = [Point(Item.WALK, (phase,)) for phase in (2, 99, 4)]
    quirks = Quirks(missing={"globalSetIDParameter"})
    async with field(way, quirks=quirks, dialect=Dialect(version="2c")) as street:
        found = await street.driver.read([FINGERPRINT, *walks, Point(Item.EVENT_ACTION, (999, 1)), OFFSET])
        assert list(found) == [walks[0], walks[2], OFFSET]
        requests = street.controller.requests
        assert (await street.driver.read([FINGERPRINT]), street.controller.requests) == ({}, requests)
        with pytest.raises(RefusedError, match=r"refused to give patternOffsetTime\.99: noSuchInstance"):
            await street.driver.read([OFFSET, Point(Item.OFFSET, (99,))])


@both
@pytest.mark.parametrize(
    ("quirks", "dialect"),
    [
        (Quirks(most_values=1), Dialect(values_per_request=1)),
        (Quirks(most_values=3), Dialect()),
        (Quirks(most_values=3), Dialect(version="2c")),
        (Quirks(max_packet_bytes=484), Dialect(values_per_request=60)),
        (Quirks(negative_request_ids=True), Dialect(values_per_request=2, max_request_id=127)),
    ],
)
@virtual
async def test_small_requests_and_low_request_ids(way, quirks, dialect):
    async with field(way, quirks=quirks, dialect=dialect, retries=0) as street:
        await write_pattern(street.driver, 15, 15, await street.base_pattern())
        assert street.controller.pattern(15).splits_s == SPLITS_S


@virtual
async def test_negative_request_ids_are_diagnosed(monkeypatch):
    monkeypatch.setattr("random.randrange", lambda stop: stop // 2)
    async with field("ntcip", quirks=Quirks(negative_request_ids=True)) as street:
        with pytest.raises(UnreachableError, match="cap them at 127"):
            await street.status()


@both
@virtual
async def test_the_columns_of_v03_are_copied(way):
    async with field(way, quirks=Quirks(v03=True)) as street:
        extras = {("patternCoordSyncPoint",): 5, ("patternOptions",): 3, ("splitOptions", 6): 1}
        for (name, *phase), value in extras.items():
            street.controller.edit(name, 1, *phase, value=value)
        await write_pattern(street.driver, 15, 15, await street.base_pattern())
        assert {key: street.controller.read(key[0], 15, *key[1:]) for key in extras} == extras


class Agent:
    """A channel to a scripted agent. The value "late" is held back, and heard at each later request."""

    where = "the bench"

    def __init__(self, script):
        self.script, self.overdue = script, []

    async def ask(self, request, answer_in, timeout_s):
        asked = decode(request)
        value, status, index = self.script([oid for oid, _ in asked.bindings])
        reply = encode(
            Message(
                b"", Kind.RESPONSE, asked.request_id, tuple((oid, value) for oid, _ in asked.bindings), status, index
            )
        )
        if value == b"late":
            self.overdue.append(reply)
            raise TimeoutError
        return next(filter(None, map(answer_in, [*self.overdue, reply])))


def scripted(script, **dialect):
    return NtcipDriver(Agent(script), Dialect(**dialect), Patience(retries=0))


@virtual
async def test_an_unanswered_id_is_not_used_again_when_the_ids_come_round():
    values = iter([b"late", *range(300)])
    driver = scripted(lambda oids: (next(values), 0, 0), max_request_id=127)
    with pytest.raises(UnreachableError):
        await driver.read([OFFSET])
    assert [(await driver.read([OFFSET]))[OFFSET] for _ in range(300)] == list(range(300))


@pytest.mark.parametrize("index", [0, 2])
@virtual
async def test_a_fingerprint_that_is_being_recomputed_is_left_out_this_once(index):
    failures = [(None, Status.genErr, index)]
    driver = scripted(lambda oids: failures.pop() if failures else (7, 0, 0))
    assert await driver.read([OFFSET, FINGERPRINT]) == {OFFSET: 7}
    assert await driver.read([OFFSET, FINGERPRINT]) == {OFFSET: 7, FINGERPRINT: 7}


@virtual
async def test_one_missing_row_does_not_hide_the_others():
    walks = [Point(Item.WALK, (phase,)) for phase in (2, 3, 4)]
    gap = oid_of(walks[1])
    driver = scripted(lambda oids: (None, Status.noSuchName, oids.index(gap) + 1) if gap in oids else (7, 0, 0))
    assert await driver.read(walks) == {walks[0]: 7, walks[2]: 7}


@virtual
async def test_a_missing_column_costs_two_requests_even_if_its_last_row_is_blamed():
    sizes = []
    driver = scripted(lambda oids: sizes.append(len(oids)) or (None, Status.noSuchName, len(oids)))
    assert await driver.read([Point(Item.SPLIT_OPTIONS, (1, phase)) for phase in range(1, 33)]) == {}
    assert sizes == [16, 1]


@virtual
async def test_a_missing_object_is_asked_for_again_after_an_absence():
    replies = iter([(None, Status.noSuchName, 1), (b"late", 0, 0), (7, 0, 0)])
    driver = scripted(lambda oids: next(replies))
    assert [await driver.read([FINGERPRINT]) for _ in range(2)] == [{}, {}]
    with pytest.raises(UnreachableError):
        await driver.read([OFFSET])
    assert await driver.read([FINGERPRINT]) == {FINGERPRINT: 7}


@virtual
async def test_a_value_of_the_wrong_type_is_refused():
    with pytest.raises(RefusedError, match=r"wrong type for patternOffsetTime\.1"):
        await scripted(lambda oids: (b"20", 0, 0)).read([OFFSET])


@pytest.mark.parametrize(
    ("value", "action"),
    [
        (Opaque(6, bytes.fromhex("2B060104018936040201050301018102")), 130),
        (Opaque(6, bytes.fromhex("2B0601040189360402010503010181")), 0),
        (Opaque(6, b"\0"), 0),
        (Opaque(6, b""), 0),
        (None, 0),
    ],
)
@virtual
async def test_an_event_is_read_as_the_number_of_its_action(value, action):
    event, driver = Point(Item.EVENT_ACTION, (1, 1)), scripted(lambda oids: (value, 0, 0))
    assert await driver.read([event]) == {event: action}
    with pytest.raises(RefusedError, match="wrong type"):
        await driver.read([OFFSET])


@virtual
async def test_the_learnt_size_of_a_request_is_shown():
    driver = scripted(lambda oids: (7, Status.tooBig if len(oids) > 5 else 0, 0))
    await driver.read([Point(Item.WALK, (phase,)) for phase in range(1, 17)])
    assert driver.values_per_request == 4


@virtual
async def test_a_name_that_falls_silent_is_looked_up_again():
    async with field("ntcip", 2) as street:
        ports = [street.drivers[0]._channel._address[1]]

        async def look_up(*_, **__):
            return [(socket.AF_INET, socket.SOCK_DGRAM, 0, "", ("127.0.0.1", ports[-1]))]

        asyncio.get_running_loop().getaddrinfo = look_up
        with closing(NtcipDriver(UdpChannel("cabinet.invalid", 161), Dialect(), Patience())) as driver:
            before = await driver.read([OFFSET])
            street.controllers[0].link.cut()
            ports.append(street.drivers[1]._channel._address[1])
            with pytest.raises(UnreachableError):
                await driver.read([OFFSET])
            await asyncio.sleep(300)
            assert await driver.read([OFFSET]) == await street.drivers[1].read([OFFSET]) != before
