"""A file's bytes a piece at a time, unpacked if it is compressed."""

import zlib
from collections.abc import Callable, Iterator
from itertools import chain
from pathlib import Path

from greenband.files.errors import InputError

_PIECE_BYTES = 4_000_000
_COMPRESSED = (b"\x1f\x8b", b"\x78\x01", b"\x78\x5e", b"\x78\x9c", b"\x78\xda")  # gzip, and zlib's four levels
_GZIP_OR_ZLIB = zlib.MAX_WBITS | 32
_MOST_GROWTH = 200  # real logs grow about ten times


def pieces(path: Path, on_read: Callable[[int], None]) -> Iterator[bytes]:
    """`on_read` is told how many more of the file's own bytes are done with."""
    try:
        with path.open("rb") as file:
            first = file.read(_PIECE_BYTES)
            raw = chain([first], iter(lambda: file.read(_PIECE_BYTES), b""))
            if first.startswith(_COMPRESSED):
                yield from _unpacked(path, raw, on_read)
                return
            for piece in raw:
                yield piece
                on_read(len(piece))
    except OSError as error:
        raise InputError(path, f"cannot be read: {error.strerror}") from None


def _unpacked(path: Path, raw: Iterator[bytes], on_read: Callable[[int], None]) -> Iterator[bytes]:
    stream, taken, given = zlib.decompressobj(_GZIP_OR_ZLIB), 0, 0
    for data in raw:
        while data:
            if stream.eof:  # another may have been joined on, or padding
                if not (data := data.lstrip(b"\0")):
                    break
                stream = zlib.decompressobj(_GZIP_OR_ZLIB)
            try:
                piece = stream.decompress(data, _PIECE_BYTES)
            except zlib.error:
                raise InputError(path, f"after byte {taken}: the compressed data is damaged") from None
            rest = stream.unused_data if stream.eof else stream.unconsumed_tail
            used, data = len(data) - len(rest), rest
            taken, given = taken + used, given + len(piece)
            if given > _PIECE_BYTES + _MOST_GROWTH * taken:
                raise InputError(
                    path, f"byte {taken}: it unpacks to over {_MOST_GROWTH} times its size, as no log does"
                )
            if piece:
                yield piece
            on_read(used)
    if not stream.eof:
        raise InputError(path, f"byte {taken}: the compressed data is cut short; fetch the file again")
