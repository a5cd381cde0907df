"""Controllers on one byte stream: finding each request, and passing it and its reply through the controller's link."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Literal

from greenband_drivers.lines.frames import Deframer, Frame
from greenband_drivers.modbus import wire
from greenband_drivers.modbus.messages import Refusal, Reply
from greenband_drivers.modbus.registers import RegisterMap, default_map
from greenband_drivers.ntcip import pmpp
from greenband_drivers.switchboard import DROPS
from greenband_simulator.controller import Controller
from greenband_simulator.inputs import InputError
from greenband_simulator.link import Lane, Link, LinkFaults, flip_bit, truncate
from greenband_simulator.serving import agent, registers

SerialProtocol = Literal["ntcip-serial", "modbus-rtu"]
StreamProtocol = Literal[SerialProtocol, "modbus-tcp"]
Send = Callable[[bytes], object]

_FRAMING: dict[StreamProtocol, tuple[Callable[[Frame], bytes], Callable[[], Deframer]]] = {
    "ntcip-serial": (pmpp.encode, pmpp.PmppDeframer),
    "modbus-rtu": (wire.encode_rtu, partial(wire.RtuDeframer, requests=True)),
    "modbus-tcp": (wire.encode_tcp, wire.TcpDeframer),
}


class Bus:
    def __init__(
        self,
        controllers: Mapping[str, Controller],
        protocol: StreamProtocol,
        baud: int | None = None,
        register_map: RegisterMap | None = None,
        any_drop: bool = False,
    ) -> None:
        """The k-th controller is at drop k + 1, or with `any_drop` the first is at all. Without `baud`, no pacing."""
        if len(controllers) > (most := DROPS[protocol][-1]):
            raise InputError(f"{protocol} has room for {most} signals on a line, not {len(controllers)}")
        self.drops = {signal_id: drop for drop, signal_id in enumerate(controllers, start=1)}
        self._controllers, self._any_drop = dict(enumerate(controllers.values(), start=1)), any_drop
        self._encode, self._deframer = _FRAMING[protocol]
        self._is_tcp = protocol == "modbus-tcp"
        self._answer = (
            agent.answer if protocol == "ntcip-serial" else partial(registers.answer, register_map or default_map())
        )
        self._wire = Link(lambda: 0.0, faults=LinkFaults(bits_per_s=baud))
        # An RTU master has nothing but their order to tell replies apart by. The others are put to the harder test.
        self._lanes = {drop: (Lane(), Lane()) for drop in self._controllers} if protocol == "modbus-rtu" else {}

    def attach(self, send: Send, hang_up: Callable[[], object]) -> Send:
        """Join a master, whose replies go to `send`. Returns what to call with the bytes that it sends."""
        deframer = self._deframer()

        def receive(data: bytes) -> None:
            try:
                frames = deframer.feed(data)
            except ConnectionError:
                frames = []
                hang_up()
            for frame in frames:
                self._route(frame, send, hang_up)

        return receive

    def _route(self, frame: Frame, send: Send, hang_up: Callable[[], object]) -> None:
        drop = 1 if self._any_drop else frame.drop
        if (controller := self._controllers.get(drop)) is None:
            if self._is_tcp:
                refusal = Reply(frame.payload[0], refusal=Refusal.GATEWAY_PATH_UNAVAILABLE)
                send(self._encode(frame._replace(payload=wire.encode_reply(refusal))))
            return
        inward, outward = self._lanes.get(drop, (None, None))

        def carry(whole: bytes, deliver: Send, lane: Lane | None) -> None:
            def arrive(data: bytes) -> None:
                if self._is_tcp and data != whole:
                    hang_up()  # TCP delivers no damaged bytes: a connection breaks instead
                else:
                    self._wire.carry(data, deliver)

            controller.link.carry(whole, arrive, truncate if self._is_tcp else flip_bit, lane)

        def hear(data: bytes) -> None:
            for request in self._deframer().feed(data):
                if payload := self._answer(controller.store, request.payload):
                    carry(self._encode(request._replace(payload=payload)), send, outward)

        carry(self._encode(frame), hear, inward)
