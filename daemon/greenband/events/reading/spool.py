"""Events wait on disk, so that only one signal's are in memory at a time."""

import io
from typing import IO

import numpy as np

from greenband.events.codes import Integers
from greenband.events.reading.columns import LogFile
from greenband.events.reading.stamps import turn


class Spool:
    def __init__(self, scratch: IO[bytes]) -> None:
        self._scratch = scratch
        self.logs: list[LogFile] = []
        self.signals: dict[str, dict[int, list[tuple[int, int]]]] = {}  # by log, the places and sizes of its parts

    def add(self, signal_id: str, packed: Integers) -> None:
        """From the last of the logs."""
        parts = self.signals.setdefault(signal_id, {}).setdefault(len(self.logs) - 1, [])
        parts.append((self._scratch.seek(0, io.SEEK_END), packed.nbytes))
        self._scratch.write(packed.tobytes())

    def files(self, signal_id: str) -> list[Integers]:
        """What each log holds of the signal, in that log's own order."""
        found = []
        for index, parts in self.signals[signal_id].items():
            found.append(np.concatenate([self._part(*part) for part in parts]))
            if (dates := self.logs[index].dates).day_first:
                turn(found[-1], dates.doubtful)
        return found

    def remarks(self, signal_id: str) -> list[str]:
        return list(dict.fromkeys(words for index in self.signals[signal_id] for words in self.logs[index].remarks))

    def _part(self, place: int, size: int) -> Integers:
        self._scratch.seek(place)
        return np.frombuffer(self._scratch.read(size), np.int64)
