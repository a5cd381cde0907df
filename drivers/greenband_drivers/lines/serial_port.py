"""A serial port. pyserial locks it and sets it up; its own reads and writes block, so the line uses the descriptor."""

import errno
import math
import termios
from contextlib import suppress

import serial

_PARITIES = {"none": serial.PARITY_NONE, "even": serial.PARITY_EVEN, "odd": serial.PARITY_ODD}


class SerialPort:
    stale_after_s = math.inf  # closing it would drop DTR, and so hang up a modem

    def __init__(self, device: str, baud: int, parity: str, stop_bits: int) -> None:
        self.where = device
        self._baud, self._parity, self._stop_bits = baud, _PARITIES[parity], stop_bits
        self._serial: serial.Serial | None = None

    async def open(self) -> int:
        try:
            self._serial = serial.Serial(
                self.where, self._baud, parity=self._parity, stopbits=self._stop_bits, timeout=0, exclusive=True
            )
        except serial.SerialException as error:
            if error.errno == errno.EWOULDBLOCK:
                raise ConnectionError("the port is already in use") from None
            if error.errno is None:
                raise ConnectionError("it is not a serial port") from None
            raise
        except (termios.error, ValueError, OverflowError):
            raise ConnectionError("the port does not take this speed, parity or number of stop bits") from None
        return self._serial.fileno()

    def close(self) -> None:
        if self._serial:
            with suppress(OSError, termios.error):
                if self._serial.out_waiting:  # or closing would wait for it to be sent
                    self._serial.reset_output_buffer()
            with suppress(OSError):
                self._serial.close()
            self._serial = None
