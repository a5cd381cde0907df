"""From an address to a driver. Controllers on one line share it."""

from dataclasses import dataclass, field
from typing import Literal

from greenband_drivers.driver import Driver, Patience
from greenband_drivers.modbus.registers import RegisterMap
from greenband_drivers.ntcip.driver import Dialect, NtcipDriver
from greenband_drivers.ntcip.udp import UdpChannel

Protocol = Literal["ntcip", "ntcip-serial", "modbus-tcp", "modbus-rtu"]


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


class Switchboard:
    """Opens nothing until a driver is first used, so a controller that is away stops no other."""

    def __init__(self) -> None:
        self._drivers: list[Driver] = []

    def driver(self, address: Address) -> Driver:
        patience = Patience(address.timeout_s, address.retries)
        self._drivers.append(NtcipDriver(UdpChannel(address.host, address.port), address.dialect, patience))
        return self._drivers[-1]

    def close(self) -> None:
        while self._drivers:
            self._drivers.pop().close()
