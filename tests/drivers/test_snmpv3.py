"""SNMPv3 and v2c against net-snmp's agent, in real time."""

import asyncio
import functools
import gc
import subprocess
import sys
from contextlib import asynccontextmanager, closing
from dataclasses import replace
from itertools import product
from pathlib import Path
from random import Random
from typing import get_args

import pytest
from pyasn1.codec.ber import decoder, encoder
from pysnmp.proto.mpmod.rfc3412 import SNMPv3Message
from pysnmp.proto.rfc1905 import PDUs
from pysnmp.proto.secmod.rfc3414.service import UsmSecurityParameters

from drivers.field import OFFSET, field
from drivers.proxy import READS, USER, WRITES, proxy
from greenband_drivers.driver import Patience, RefusedError, UnreachableError
from greenband_drivers.ntcip import snmp
from greenband_drivers.ntcip.driver import Dialect, NtcipDriver
from greenband_drivers.ntcip.objects import oid_of
from greenband_drivers.ntcip.snmp import Kind, Message, encode_pdu
from greenband_drivers.ntcip.udp import UdpChannel
from greenband_drivers.ntcip.user import AuthProtocol, PrivacyProtocol
from greenband_drivers.points import Item, Point
from greenband_drivers.reading import read_tables
from greenband_drivers.switchboard import Address, Switchboard
from greenband_simulator import Quirks

SPARE = Point(Item.OFFSET, (15,))
V3 = Dialect(version="3", user=USER)
V2C = Dialect(READS.encode(), write_community=WRITES.encode(), version="2c")


def real(test):
    @functools.wraps(test)
    def run(**arguments):
        asyncio.run(test(**arguments))

    return run


class Tap(UdpChannel):
    """Keeps what passes. `alter` gives, for each reply, what is heard instead; a lost one times out at once."""

    def __init__(self, port):
        super().__init__("127.0.0.1", port)
        self.sent, self.heard, self.alter = [], [], lambda data: [data]

    async def ask(self, request, answer_in, timeout_s):
        self.sent.append(request)
        self.heard.append(await super().ask(request, bytes, timeout_s))
        for answer in filter(None, map(answer_in, self.alter(self.heard[-1]))):
            return answer
        raise TimeoutError

    def lose(self, *pattern):
        losses = list(pattern)
        self.alter = lambda data: [] if losses and losses.pop(0) else [data]


@asynccontextmanager
async def tapped(folder, dialect=V3, quirks=None, timeout_s=5, retries=3, **options):
    async with field("ntcip", quirks=quirks) as street:
        with proxy(folder, street.addresses[0].port, **options) as port, closing(Tap(port)) as tap:
            yield NtcipDriver(tap, dialect, Patience(timeout_s, retries)), tap, street


def reach(switchboard, port, user=USER):
    return switchboard.driver(Address("ntcip", "127.0.0.1", port, 5, 0, replace(V3, user=user)))


@pytest.mark.parametrize("dialect", [V2C, V3], ids=["2c", "3"])
@real
async def test_the_tables_are_those_that_v1_gives_and_missing_objects_are_left_out(tmp_path, dialect):
    async with tapped(tmp_path, dialect, Quirks(missing={"phaseWalk"})) as (driver, _, street):
        assert vars(await read_tables(driver, [1])) == vars(await read_tables(street.driver, [1]))
        assert await driver.read([Point(Item.WALK, (2,)), OFFSET]) == {OFFSET: 20}
        with pytest.raises(RefusedError, match=r"refused to give patternOffsetTime\.99: noSuch"):
            await driver.read([OFFSET, Point(Item.OFFSET, (99,))])


@real
async def test_every_pair_of_protocols_reads_and_writes(tmp_path):
    pairs = product(get_args(AuthProtocol), get_args(PrivacyProtocol))
    users = [replace(USER, name=f"u{k}", auth_protocol=a, privacy_protocol=p) for k, (a, p) in enumerate(pairs)]
    async with field("ntcip") as street:
        with proxy(tmp_path, street.addresses[0].port, users) as port, closing(Switchboard()) as switchboard:
            for number, user in enumerate(users, start=1):
                driver = reach(switchboard, port, user)
                await driver.write({SPARE: number})
                assert await driver.read([SPARE]) == await street.driver.read([SPARE]) == {SPARE: number}


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"name": "stranger"}, "does not know the user; check snmp_user"),
        ({"auth_key": b"wrong-phrase"}, "check the authentication key and auth_protocol"),
        ({"auth_protocol": "sha-1"}, "check the authentication key and auth_protocol"),
        ({"privacy_key": b"wrong-phrase"}, "check the privacy key and privacy_protocol"),
        ({"privacy_protocol": "aes-256"}, "check the privacy key and privacy_protocol"),
    ],
)
@real
async def test_a_wrong_user_or_key_is_named_each_time(tmp_path, change, cause):
    dialect = replace(V3, user=replace(USER, **change))
    async with tapped(tmp_path, dialect, timeout_s=0.3, retries=0) as (driver, *_):
        for _ in range(2):
            with pytest.raises(UnreachableError, match=cause) as raised:
                await driver.read([OFFSET])
    assert "phrase" not in f"{raised.value!r} {dialect!r}"


@real
async def test_a_rejected_key_is_not_tried_again_and_again(tmp_path):
    async with tapped(tmp_path, replace(V3, user=replace(USER, auth_key=b"wrong-phrase"))) as (driver, tap, _):
        with pytest.raises(UnreachableError):
            await driver.read([OFFSET])
    assert len(tap.sent) == 2


@pytest.mark.parametrize(
    ("dialect", "advice"),
    [(replace(V2C, write_community=None), "the write community"), (V3, "that snmp_user may write")],
    ids=["2c", "3"],
)
@real
async def test_the_right_to_read_is_not_the_right_to_write(tmp_path, dialect, advice):
    async with tapped(tmp_path, dialect, access="rouser") as (driver, *_):
        assert await driver.read([OFFSET]) == {OFFSET: 20}
        with pytest.raises(RefusedError, match=f"noAccess; check {advice}"):
            await driver.write({SPARE: 5})


@real
async def test_controllers_may_share_a_user_name_and_an_engine_id_but_not_keys(tmp_path):
    other = replace(USER, auth_key=b"another-phrase", privacy_key=b"yet-another", auth_protocol="sha-1")
    async with field("ntcip", 2) as street:
        with (
            proxy(tmp_path / "a", street.addresses[0].port) as first,
            proxy(tmp_path / "b", street.addresses[1].port, [other]) as second,
            closing(Switchboard()) as switchboard,
        ):
            drivers = reach(switchboard, first), reach(switchboard, second, other)
            for _ in range(3):
                assert await asyncio.gather(*(each.read([OFFSET]) for each in drivers)) == [{OFFSET: 20}, {OFFSET: 21}]


@real
async def test_a_controller_that_reboots_or_is_replaced_is_followed_without_a_retry(tmp_path):
    """The third is a new unit with the old engine id, so its count of boots goes back."""
    async with field("ntcip") as street:
        port, driver = None, None
        for folder, engine in [("a", "old"), ("a", "old"), ("b", "old"), ("c", "new")]:
            with proxy(tmp_path / folder, street.addresses[0].port, port=port, engine=engine) as port:
                if not driver:
                    driver = NtcipDriver(tap := Tap(port), V3, Patience(5, 0))
                tap.sent.clear()
                with closing(tap), pytest.raises(RefusedError, match="refused to set") as raised:
                    await driver.write({SPARE: 999})
                assert (raised.value.repeated, len(tap.sent)) == (False, 2)


@pytest.mark.parametrize(("losses", "repeated"), [((), False), ((True,), False), ((False, True), True)])
@real
async def test_a_request_counts_as_repeated_only_if_it_was_and_not_for_a_lost_discovery(tmp_path, losses, repeated):
    async with tapped(tmp_path) as (driver, tap, _):
        tap.lose(*losses)
        with pytest.raises(RefusedError) as raised:
            await driver.write({SPARE: 999})
    assert raised.value.repeated == repeated


@real
async def test_a_silent_controller_gets_few_tries_until_it_answers(tmp_path):
    async with tapped(tmp_path) as (driver, tap, _):
        await driver.read([OFFSET])
        for tries in (4, 2, 2):
            tap.sent.clear()
            tap.lose(*[True] * tries)
            with pytest.raises(UnreachableError, match="timed out; check the address"):
                await driver.read([OFFSET])
            assert len(tap.sent) == tries
        await driver.read([OFFSET])
        tap.lose(True, True, True)
        assert await driver.read([OFFSET]) == {OFFSET: 20}


@real
async def test_replies_that_all_come_one_try_late_serve(tmp_path):
    async with tapped(tmp_path) as (driver, tap, _):
        tap.alter = lambda _: tap.heard[-2:-1]
        assert await driver.read([OFFSET]) == {OFFSET: 20}


@real
async def test_a_recorded_reply_is_not_taken_when_the_request_ids_come_round(tmp_path):
    async with tapped(tmp_path, replace(V3, max_request_id=1)) as (driver, tap, street):
        await driver.read([SPARE])
        await street.driver.write({SPARE: 7})
        tap.alter = lambda _: tap.heard
        assert await driver.read([SPARE]) == {SPARE: 7}


@pytest.mark.parametrize(
    ("kind", "flags", "name", "cause"),
    [
        (Kind.RESPONSE, b"\0", USER.name, "timed out"),
        (Kind.RESPONSE, b"\1", "", "timed out"),
        (Kind.REPORT, b"\1", "", "timed out"),
        (Kind.REPORT, b"\0", "", r"turns the request away with the report 1\.3\.6\.1\.4\.1\.1206"),
    ],
)
@real
async def test_a_reply_without_a_signature_gives_no_value(tmp_path, kind, flags, name, cause):
    def unsigned(data):
        message, _ = decoder.decode(data, asn1Spec=SNMPv3Message())
        security, _ = decoder.decode(message["msgSecurityParameters"], asn1Spec=UsmSecurityParameters())
        security["msgUserName"] = name
        message["msgGlobalData"]["msgFlags"], message["msgSecurityParameters"] = flags, encoder.encode(security)
        scope = message["msgData"]["plaintext"]
        scope["contextEngineId"], scope["contextName"] = security["msgAuthoritativeEngineId"], ""
        scope["data"], _ = decoder.decode(encode_pdu(Message(b"", kind, 1, ((oid_of(OFFSET), 5),))), asn1Spec=PDUs())
        return [encoder.encode(message)]

    async with tapped(tmp_path, replace(V3, max_request_id=1), retries=0) as (driver, tap, _):
        await driver.read([OFFSET])
        tap.alter = unsigned
        with pytest.raises(UnreachableError, match=cause):
            await driver.read([OFFSET])


@real
async def test_damaged_replies_are_dropped(tmp_path):
    random = Random(0)

    def damaged(data):
        for at in range(len(data)):
            yield data[:at]
            for change in (1, 2, random.randrange(1, 256)):
                yield data[:at] + bytes([data[at] ^ change]) + data[at + 1 :]

    async with tapped(tmp_path, retries=0) as (driver, tap, _):
        await driver.read([OFFSET])
        report, response = tap.heard
        tap.alter = lambda data: [*damaged(report), *damaged(data)]
        with pytest.raises(UnreachableError, match="timed out"):
            await driver.read([OFFSET])
        tap.alter = lambda data: [response, data]
        assert await NtcipDriver(tap, V3, Patience(5, 0)).read([OFFSET]) == {OFFSET: 20}


@real
async def test_objects_and_keys_cannot_be_read_on_the_wire(tmp_path):
    ntcip = bytes.fromhex("2B060104018936")
    for dialect, readable in ((V2C, True), (V3, False)):
        async with tapped(tmp_path, dialect) as (driver, tap, _):
            await driver.write({SPARE: 5})
        assert any(ntcip in data or b"phrase" in data for data in tap.sent + tap.heard) == readable


@real
async def test_neither_polling_nor_reconnecting_leaves_anything_behind(tmp_path):
    async def held_after(rounds):
        for _ in range(rounds):
            with closing(Switchboard()) as switchboard:
                await reach(switchboard, port).read([OFFSET])
            await lasting.read([OFFSET])
        snmp._decode_short_binding.cache_clear()  # it is bounded, and keeps the count that each report gives
        gc.collect()
        return len(gc.get_objects()), len(list(Path("/proc/self/fd").iterdir()))

    async with field("ntcip") as street:
        with proxy(tmp_path, street.addresses[0].port) as port, closing(Switchboard()) as kept:
            lasting = reach(kept, port)
            (objects, files), (objects_later, files_later) = await held_after(5), await held_after(60)
    assert objects_later - objects < 50
    assert files_later == files


@pytest.mark.parametrize(
    "address",
    [
        Address(dialect=Dialect(version="3")),
        Address(dialect=replace(V3, user=replace(USER, privacy_key=b""))),
        Address("ntcip-serial", dialect=V3),
    ],
)
def test_an_address_that_cannot_speak_v3_is_refused(address):
    with pytest.raises(ValueError, match="SNMPv3"):
        Switchboard().driver(address)


def test_the_libraries_are_not_loaded_for_v1():
    script = (
        "import sys, greenband.site.load, greenband_drivers.switchboard as s; s.Switchboard().driver(s.Address());"
        "print(sorted({'pysnmp', 'pyasn1', 'cryptography'} & sys.modules.keys()))"
    )
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout == "[]\n"


@real
async def test_no_request_is_longer_than_the_agents_msg_max_size(tmp_path):
    """RFC 3412 lets an agent take as little as 484 bytes. Only the first report is unsigned, and can be altered."""

    def limit(data):
        tap.alter = lambda data: [data]
        message, _ = decoder.decode(data, asn1Spec=SNMPv3Message())
        message["msgGlobalData"]["msgMaxSize"] = 484
        return [encoder.encode(message)]

    splits = [Point(Item.SPLIT, (15, phase)) for phase in range(1, 17)]
    for limited in (False, True):
        (folder := tmp_path / str(limited)).mkdir()
        async with tapped(folder) as (driver, tap, _):
            if limited:
                tap.alter = limit
            await driver.write(dict.fromkeys(splits, 200))
            assert await driver.read(splits) == dict.fromkeys(splits, 200)
            assert (max(map(len, tap.sent)) <= 484) == limited
