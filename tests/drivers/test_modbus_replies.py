"""Replies at the worst moment, from a scripted unit in which each register holds its own address."""

import asyncio
from contextlib import asynccontextmanager, closing, suppress
from random import Random

import pytest

from drivers.field import CYCLE, OFFSET, PLC_MAP, virtual
from greenband_drivers.driver import RefusedError, UnreachableError
from greenband_drivers.modbus import wire
from greenband_drivers.modbus.messages import Refusal, Reply
from greenband_drivers.modbus.registers import default_map
from greenband_drivers.points import Item, Point
from greenband_drivers.switchboard import Address, Switchboard
from greenband_simulator import Server


class Unit:
    """Stands where the simulator's bus would. `script` is given each reply, and returns those to send now."""

    drops = None

    def __init__(self, protocol):
        self.script = lambda reply: [reply]
        self.cut_to = None
        tcp = protocol == "modbus-tcp"
        self._encode = wire.encode_tcp if tcp else wire.encode_rtu
        self._deframer = wire.TcpDeframer() if tcp else wire.RtuDeframer(requests=True)

    def attach(self, send, hang_up):
        def receive(data):
            for frame in self._deframer.feed(data):
                request = wire.decode_request(frame.payload)
                held = request.registers or tuple(range(request.address, request.address + request.size))
                for reply in self.script(Reply(*request)._replace(registers=held)):
                    send(self._encode(frame._replace(payload=wire.encode_reply(reply)))[: self.cut_to])
                    self.cut_to = None

        return receive

    def next(self, *scripts):
        """Use these scripts for one request each, and then answer plainly."""
        waiting = list(scripts)
        self.script = lambda reply: waiting.pop(0)(reply) if waiting else [reply]


@asynccontextmanager
async def scripted(protocol="modbus-rtu", retries=0, **settings):
    """Yields the unit, and what makes a driver for it."""
    unit = Unit(protocol)
    with closing(Server(unit)) as server, closing(Switchboard()) as switchboard:
        address = Address(protocol, "127.0.0.1", server.port, retries=retries, **settings)
        yield unit, lambda: switchboard.driver(address)


def refuse(code):
    return lambda reply: [Reply(reply.function, refusal=code)]


@pytest.mark.parametrize("late_s", [0, 86_400])
@pytest.mark.parametrize("kind", ["values", "exception"])
@pytest.mark.parametrize("new_driver", [False, True])
@virtual
async def test_a_reply_held_until_the_next_request(late_s, kind, new_driver):
    async with scripted() as (unit, make):
        driver, held = make(), []
        await driver.read([Point(Item.FINGERPRINT), Point(Item.RUNNING)])
        unit.next(lambda reply: held.extend([reply] if kind == "values" else refuse(2)(reply)) or [])
        with pytest.raises(UnreachableError):
            await driver.read([CYCLE])
        await asyncio.sleep(late_s)
        unit.next(lambda reply: [*held, reply])
        assert await (make() if new_driver else driver).read([OFFSET]) == {OFFSET: 1001}


@virtual
async def test_a_reply_out_of_order_that_comes_before_every_later_one():
    async with scripted() as (unit, make):
        driver, held = make(), []
        await driver.read([Point(Item.FINGERPRINT), Point(Item.RUNNING)])
        unit.next(lambda reply: held.append(reply) or [])
        with pytest.raises(UnreachableError):
            await driver.read([CYCLE])
        unit.script = lambda reply: [*held, reply]
        for _ in range(5):
            await asyncio.sleep(100)
            assert await driver.read([OFFSET]) == {OFFSET: 1001}


@pytest.mark.parametrize("seed", range(6))
@virtual
async def test_any_delay_loss_and_repetition_that_keeps_order(seed):
    """Some of the points have no neighbours, so their reads cannot be lengthened."""
    random, queue = Random(seed), []

    def script(reply):
        absent = (reply.function, reply.address) == (3, 2)
        queue.extend((refuse(2)(reply) if absent else [reply]) * random.choice([0, 1, 1, 1, 2]))
        return [queue.pop(0) for _ in range(random.choice([len(queue), random.randint(0, len(queue))]))]

    choices = {Point(Item.COMMAND): 0, CYCLE: 1, OFFSET: 3, Point(Item.SEQUENCE_NUMBER, (2,)): 51}
    async with scripted(retries=1, register_map=PLC_MAP) as (unit, make):
        unit.script, driver, answered = script, make(), 0
        for _ in range(150):
            await asyncio.sleep(random.choice([0, 0, 1000]))
            point = random.choice(list(choices))
            with suppress(UnreachableError):
                if random.random() < 0.1:
                    assert await make().read([Point(Item.BACKUP_TIME)]) == {}
                assert await driver.read([point]) == {point: choices[point]}
                answered += 1
        assert answered > 50


@pytest.mark.parametrize("protocol", ["modbus-rtu", "modbus-tcp"])
@virtual
async def test_busy_is_asked_again_and_a_gateways_silence_is_unreachable(protocol):
    async with scripted(protocol, retries=2) as (unit, make):
        driver = make()
        await driver.read([CYCLE])
        unit.next(refuse(Refusal.DEVICE_BUSY), refuse(Refusal.DEVICE_BUSY))
        assert await driver.read([OFFSET]) == {OFFSET: 1001}
        unit.script = refuse(Refusal.GATEWAY_TARGET_FAILED_TO_RESPOND)
        with pytest.raises(UnreachableError, match="unit 1: gateway target failed to respond"):
            await driver.read([OFFSET])
        unit.script = refuse(Refusal.ILLEGAL_DATA_ADDRESS)
        with pytest.raises(RefusedError, match=r"register \d+: illegal data address"):
            await driver.read([OFFSET])


@virtual
async def test_a_tcp_reply_cut_short_is_not_completed_by_the_next():
    async with scripted("modbus-tcp", retries=1) as (unit, make):
        unit.cut_to = -2
        assert await make().read([OFFSET]) == {OFFSET: 1001}


@virtual
async def test_a_lengthened_read_that_is_refused_is_made_again_exactly():
    async with scripted() as (unit, make):
        driver, point = make(), Point(Item.BACKUP_TIME)
        await driver.read([point])
        unit.script = lambda reply: refuse(2)(reply) if reply.address == 20 else [reply]
        assert await driver.read([point]) == {point: default_map().items[Item.BACKUP_TIME].address}


@virtual
async def test_a_fraction_of_a_second_in_a_pattern_is_refused_rather_than_rounded():
    async with scripted("modbus-tcp", register_map=PLC_MAP) as (_, make):
        with pytest.raises(RefusedError, match=r"patternOffsetTime\.6 cannot be used: 3\.5 is not a whole number"):
            await make().read([Point(Item.OFFSET, (6,))])


ADDED_SINCE_THE_FIRST_MAP = [Point(Item.FORCE_MODE), Point(Item.CONTROL_STATUS), Point(Item.GREENS, (1,))]


@pytest.mark.parametrize("protocol", ["modbus-tcp", "modbus-rtu"])
@virtual
async def test_a_device_that_ignores_the_registers_from_800_is_read_without_them_and_not_asked_again(protocol):
    async with scripted(protocol, retries=2) as (unit, make):
        driver, ignored = make(), []
        unit.script = lambda reply: ignored.append(reply) or [] if 800 <= reply.address < 1000 else [reply]
        assert await driver.read([*ADDED_SINCE_THE_FIRST_MAP, OFFSET]) == {OFFSET: 1001}
        ignored.clear()
        assert await driver.read([*ADDED_SINCE_THE_FIRST_MAP, OFFSET]) == {OFFSET: 1001}
        assert ignored == []


@virtual
async def test_an_outage_is_not_taken_for_missing_registers():
    async with scripted("modbus-tcp") as (unit, make):
        driver, greens = make(), Point(Item.GREENS, (1,))
        unit.script = lambda reply: []
        with pytest.raises(UnreachableError):
            await driver.read([greens])
        unit.next(lambda reply: [])  # it ends just after the first try
        assert await driver.read([greens]) == {greens: 960}
        unit.script = lambda reply: [] if reply.address == 960 else [reply]
        with pytest.raises(UnreachableError):
            await driver.read([greens])
