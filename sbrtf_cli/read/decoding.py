"""Decoding text files: encodings, byte-order marks and the limit on a line's length."""

import codecs
import io
from collections.abc import Generator, Iterator
from typing import Any

from sbrtf_cli.read import limits
from sbrtf_cli.read.errors import BadFileError
from sbrtf_cli.read.sources import Source

_BOMS = {codecs.BOM_UTF32_LE: "utf-32", codecs.BOM_UTF16_LE: "utf-16", codecs.BOM_UTF16_BE: "utf-16"}
_BLOCK_CHUNKS = 4


MIXED_ENCODING = "utf-8-or-windows-1252"
"""The name of UTF-8 in which every byte that does not fit is taken as Windows-1252."""


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(MIXED_ENCODING, _as_windows_1252)


def decoder_for(encoding: str) -> codecs.IncrementalDecoder:
    """Return an incremental decoder for the encoding.

    Only UTF-8 is strict, since a failure is how a file shows that it has another encoding.
    """
    if encoding == MIXED_ENCODING:
        return codecs.getincrementaldecoder("utf-8")(MIXED_ENCODING)
    return codecs.getincrementaldecoder(encoding)("strict" if encoding == "utf-8" else "replace")


def detect_encoding(head: bytes) -> str:
    """Return the encoding that the first bytes show, or UTF-8 if they show none."""
    for mark, encoding in _BOMS.items():
        if head.startswith(mark):
            return encoding
    even, odd = head[:400:2].count(0), head[1:400:2].count(0)
    if max(even, odd) > len(head[:400]) // 4 > 4 * min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    return "utf-8"


class Utf8Stream(io.RawIOBase):
    """A source's content as UTF-8 without a byte-order mark. A line over the length limit raises BadFileError."""

    def __init__(self, source: Source, encoding: str) -> None:
        self.source, self.quotes = source, 0
        self._chunks = self._checked(encoding)
        self._rest = memoryview(b"")

    def _checked(self, encoding: str) -> Generator[bytes, None, None]:
        decoder = None if encoding == "utf-8" else decoder_for(encoding)
        run = 0
        for number, chunk in enumerate(self.source.chunks()):
            chunk = decoder.decode(chunk).encode() if decoder else chunk
            while number == 0 and chunk.startswith(codecs.BOM_UTF8):
                chunk = chunk[3:]
            ending = b"\n" if b"\n" in chunk else b"\r"
            first = chunk.find(ending)
            if run + (len(chunk) if first < 0 else first) > limits.MAX_LINE_BYTES:
                cause = f"has a line longer than the limit of {limits.MAX_LINE_BYTES >> 20} MB. Is it damaged?"
                raise BadFileError(self.source.name, cause)
            run = run + len(chunk) if first < 0 else len(chunk) - chunk.rfind(ending) - 1
            self.quotes += chunk.count(b'"') if b'"' in chunk else 0
            yield chunk

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        self._rest = self._rest or memoryview(next(filter(None, self._chunks), b""))
        size = min(len(buffer), len(self._rest))
        buffer[:size], self._rest = self._rest[:size], self._rest[size:]
        return size

    def blocks(self) -> Iterator[bytes]:
        """Yield the content in blocks of whole lines, several megabytes each."""
        pieces: list[bytes | memoryview] = []
        for chunk in self._chunks:
            cut = chunk.rfind(b"\n") + 1 if len(pieces) >= _BLOCK_CHUNKS else 0
            if cut:
                yield b"".join([*pieces, memoryview(chunk)[:cut]])
                pieces = []
            pieces.append(memoryview(chunk)[cut:])
        yield b"".join(pieces)

    def close(self) -> None:
        self._chunks.close()
        super().close()
