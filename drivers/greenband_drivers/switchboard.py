"""From an address to a driver. Controllers on one line share it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Literal

from greenband_drivers.driver import Driver, Patience
from greenband_drivers.lines.frames import Deframer
from greenband_drivers.lines.line import Line, Port
from greenband_drivers.lines.tcp_port import TcpPort
from greenband_drivers.modbus.registers import RegisterMap, default_map
from greenband_drivers.ntcip import pmpp
from greenband_drivers.ntcip.driver import Dialect, NtcipDriver
from greenband_drivers.ntcip.multidrop import PmppChannel
from greenband_drivers.ntcip.udp import UdpChannel

if TYPE_CHECKING:
    from greenband_drivers.modbus.rtu import Ledger

Protocol = Literal["ntcip", "ntcip-serial", "modbus-tcp", "modbus-rtu"]

DROPS: Mapping[Protocol, range] = {"ntcip-serial": pmpp.DROPS, "modbus-tcp": range(256), "modbus-rtu": range(1, 248)}
"""The drops that each protocol can address. On a serial line, Modbus unit 0 would be every controller at once."""


@dataclass(frozen=True)
class Address:
    """How to reach one controller."""

    protocol: Protocol = "ntcip"
    host: str = ""
    port: int = 161
    timeout_s: float = Patience.timeout_s
    retries: int = Patience.retries
    dialect: Dialect = field(default_factory=Dialect)
    device: str = ""  # a serial port; without one, a serial protocol goes through the terminal server at host and port
    baud: int = 9600
    parity: Literal["none", "even", "odd"] = "none"
    stop_bits: Literal[1, 2] = 1
    drop: int = 1  # the PMPP address or the Modbus unit id
    register_map: RegisterMap | None = None  # None for the default map
    any_reply_port: bool = False  # over UDP, take a reply from any port of the host


class Switchboard:
    """Opens nothing until a driver is first used, so a controller that is away stops no other.

    pymodbus, pyserial and pysnmp are imported only for an address that needs them.
    """

    def __init__(self) -> None:
        self._drivers: list[Driver] = []
        self._lines: dict[tuple[object, ...], Line] = {}
        self._ledgers: dict[tuple[Line, int, tuple[object, ...]], Ledger] = {}

    def driver(self, address: Address) -> Driver:
        """Raises ValueError for a drop that the protocol cannot address, and for SNMPv3 that cannot be spoken."""
        if (drops := DROPS.get(address.protocol)) and address.drop not in drops:
            raise ValueError(f"{address.protocol} has drops {drops[0]} to {drops[-1]}, not {address.drop}")
        if address.protocol == "ntcip-serial" and address.dialect.version == "3":
            raise ValueError("SNMPv3 is spoken only over UDP")
        patience = Patience(address.timeout_s, address.retries)
        driver: Driver
        if address.protocol == "ntcip":
            udp = UdpChannel(address.host, address.port, address.any_reply_port)
            driver = NtcipDriver(udp, address.dialect, patience)
        elif address.protocol == "ntcip-serial":
            channel = PmppChannel(self._line(address, pmpp.PmppDeframer), address.drop)
            driver = NtcipDriver(channel, address.dialect, patience)
        else:
            driver = self._modbus_driver(address, patience)
        self._drivers.append(driver)
        return driver

    def close(self) -> None:
        while self._drivers:
            self._drivers.pop().close()

    def _modbus_driver(self, address: Address, patience: Patience) -> Driver:
        from greenband_drivers.modbus import driver, rtu, tcp, unit, wire

        register_map = address.register_map or default_map()
        reached: unit.Unit
        if address.protocol == "modbus-tcp":
            reached = tcp.TcpUnit(self._line(address, wire.TcpDeframer), address.drop, patience)
        else:
            line = self._line(address, wire.RtuDeframer)
            ledger = self._ledgers.setdefault((line, address.drop, register_map.landmarks), rtu.Ledger())
            reached = rtu.RtuUnit(line, address.drop, patience, ledger, register_map.landmarks)
        return driver.ModbusDriver(reached, register_map, address.dialect.missing)

    def _line(self, address: Address, deframer: Callable[[], Deframer]) -> Line:
        """Addresses that disagree about a serial port get a line each, and the second to be used finds it locked."""
        is_serial = address.protocol != "modbus-tcp"
        device = address.device if is_serial else ""
        settings = (address.baud, address.parity, address.stop_bits) if is_serial else ()
        key = (address.protocol, device or (address.host, address.port), *settings)
        if key not in self._lines:
            port: Port
            if device:
                from greenband_drivers.lines.serial_port import SerialPort

                port = SerialPort(device, address.baud, address.parity, address.stop_bits)
            else:
                port = TcpPort(address.host, address.port)
            byte_bits = 9 + (address.parity != "none") + address.stop_bits
            self._lines[key] = Line(port, deframer, byte_bits / address.baud if is_serial else 0.0)
        return self._lines[key]
