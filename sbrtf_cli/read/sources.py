"""Opening compressed files and archives. Members are read as streams and never written to disk."""

import bz2
import gzip
import io
import lzma
import re
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import takewhile
from pathlib import Path, PurePosixPath
from typing import IO, Any
from urllib.parse import unquote

from sbrtf_cli.output import valid_unicode
from sbrtf_cli.read import limits
from sbrtf_cli.read.errors import BadFileError

try:  # three times as fast as Python's own, but not built for every platform
    from zlib_ng.gzip_ng import open as open_gzip
    from zlib_ng.zlib_ng import error as DeflateError
except ImportError:
    open_gzip, DeflateError = gzip.open, zlib.error  # type: ignore[assignment, misc, unused-ignore]

DAMAGE_ERRORS: tuple[Any, ...] = (
    EOFError,
    zlib.error,
    DeflateError,
    lzma.LZMAError,
    gzip.BadGzipFile,
    zipfile.BadZipFile,
    tarfile.TarError,
)
_DECOMPRESSORS: dict[bytes, Callable[..., Any]] = {b"\x1f\x8b": open_gzip, b"\xfd7zXZ": lzma.open}
_DECOMPRESSORS |= {b"BZh%d1AY" % level: bz2.open for level in range(1, 10)}
_WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}


@dataclass
class Expansion:
    """A file on disk, and the bytes and members that it has expanded to so far, for checking against the limits."""

    path: Path
    packed: int
    sizes: dict[str, int] = field(default_factory=dict)
    expanded: int = 0
    members: int = 0
    _file: IO[bytes] | None = None

    def open(self) -> IO[bytes]:
        self._file = self.path.open("rb")
        return self._file

    @property
    def consumed(self) -> int:
        """The number of packed bytes read so far, by which a decompression bomb shows in its first megabytes."""
        return self._file.tell() if self._file and not self._file.closed else self.packed


@dataclass(frozen=True)
class Source:
    """A file or an archive's member, which can be opened any number of times."""

    name: str
    opener: Callable[[], AbstractContextManager[IO[bytes]]]
    expansion: Expansion
    kind: str = "text"

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        try:
            with self.opener() as stream:
                yield stream
        except (*DAMAGE_ERRORS, OSError) as error:
            if getattr(error, "errno", None):
                raise BadFileError(self.name, f"cannot be read ({error}). Check its permissions.") from error
            raise BadFileError(self.name, f"is cut short or damaged ({error}). Download it again.") from error

    def head(self, size: int) -> bytes:
        with self.open() as stream:
            return stream.read(size)

    def chunks(self, limit: int | None = None) -> Iterator[bytes]:
        """Yield the content in chunks, and raise BadFileError as soon as it passes a size limit."""
        expansion = self.expansion
        size = 0
        before = expansion.expanded - expansion.sizes.get(self.name, 0)
        with self.open() as stream:
            while chunk := stream.read(limits.MAX_LINE_BYTES):
                size += len(chunk)
                self.check_size(size, limit, expansion.consumed)
                self.check_size(before + size, limits.MAX_ARCHIVE_BYTES)
                yield chunk
        expansion.sizes[self.name] = size
        expansion.expanded = before + size

    def check_size(self, expanded: int, limit: int | None = None, packed: int | None = None) -> None:
        if fault := limits.expansion_error(
            expanded, packed or self.expansion.packed, limit or limits.MAX_EXPANDED_BYTES
        ):
            raise BadFileError(self.name, fault)

    def content(self) -> io.BytesIO:
        return io.BytesIO(b"".join(self.chunks(limits.MAX_IN_MEMORY_BYTES)))


def sources_in(path: Path, content: bytes | None = None) -> Iterator[Source]:
    """Yield the file itself or each of its members, with `kind` set to text, workbook, parquet or array.

    With `content` the file is in memory, and `path` is only its name.
    """
    expansion = Expansion(path, path.stat().st_size if content is None else len(content))
    opener = expansion.open if content is None else partial(io.BytesIO, content)
    yield from _unpack(Source(str(path), opener, expansion), depth=0)


def _unpack(source: Source, depth: int) -> Iterator[Source]:
    if depth > limits.MAX_NESTING:
        raise BadFileError(source.name, f"is packed more than {limits.MAX_NESTING} levels deep. Unpack it yourself.")
    head = source.head(512)
    decompress = next((opener for magic, opener in _DECOMPRESSORS.items() if head.startswith(magic)), None)
    if decompress:
        yield from _unpack(replace(source, opener=partial(_decompressed, source, decompress)), depth + 1)
    elif head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        yield from _zip_members(source, depth)
    elif head[257:262] == b"ustar":
        yield from _tar_members(source, depth)
    elif head.startswith(b"\xd0\xcf\x11\xe0"):
        yield replace(source, kind="workbook")
    elif head.startswith(b"PAR1"):
        yield replace(source, kind="parquet")
    elif head.startswith((b"\x89HDF", b"\x93NUMPY")):
        yield replace(source, kind="array")
    else:
        yield source


@contextmanager
def _decompressed(source: Source, decompress: Callable[..., Any]) -> Iterator[IO[bytes]]:
    with source.opener() as packed, decompress(packed) as stream:
        yield stream


def _zip_members(source: Source, depth: int) -> Iterator[Source]:
    with source.open() as stream, zipfile.ZipFile(source.content() if depth else stream) as archive:
        if _WORKBOOK_PARTS.intersection(archive.namelist()):
            source.check_size(sum(entry.file_size for entry in archive.infolist()), limits.MAX_IN_MEMORY_BYTES)
            yield replace(source, kind="workbook")
            return
        if archive.namelist() and all(name.endswith(".npy") for name in archive.namelist()):
            yield replace(source, kind="array")
            return
        for entry in sorted(archive.infolist(), key=lambda entry: entry.filename):
            if entry.is_dir() or _is_macos_metadata(entry.filename):
                continue
            member = _member(source, entry.filename, partial(archive.open, entry))
            member.check_size(entry.file_size)
            try:
                archive.open(entry).close()
            except RuntimeError as error:  # encrypted, or packed by a method that Python lacks
                raise BadFileError(member.name, "is encrypted or packed in a rare way. Unpack it yourself.") from error
            yield from _unpack(member, depth + 1)


def _tar_members(source: Source, depth: int) -> Iterator[Source]:
    with source.open() as stream, tarfile.open(fileobj=stream, mode="r|") as archive:
        for entry in archive:
            member = _member(source, entry.name, io.BytesIO)
            member.check_size(entry.size, limits.MAX_IN_MEMORY_BYTES)
            member.check_size(entry.offset_data, limits.MAX_ARCHIVE_BYTES)
            content = archive.extractfile(entry) if entry.isfile() and not _is_macos_metadata(entry.name) else None
            if content:
                yield from _unpack(replace(member, opener=partial(io.BytesIO, content.read())), depth + 1)


def _member(archive: Source, name: str, opener: Callable[[], Any]) -> Source:
    archive.expansion.members += 1
    if archive.expansion.members > limits.MAX_MEMBERS:
        raise BadFileError(archive.name, f"has more than {limits.MAX_MEMBERS:,} members. Unpack it yourself.")
    return Source(f"{archive.name}!{name}", opener, archive.expansion)


def _name_parts(name: str) -> list[str]:
    """Split a source's name into its folders, its archives and its own name."""
    return [valid_unicode(part) for part in re.split(r"[/\\!]", name)]


def partitions(name: str) -> dict[str, str]:
    """Return the columns that a partitioned data set keeps in folder names, as in station=17/part.parquet."""
    folders = takewhile(re.compile(r"\w+=.+").fullmatch, reversed(_name_parts(name)[:-1]))
    pairs = (folder.split("=", 1) for folder in folders)
    return {key: "" if value == "__HIVE_DEFAULT_PARTITION__" else unquote(value) for key, value in pairs}


def bare_name(name: str) -> str:
    """Return a file's or a member's name without folders and extensions: 288.54 for data/288.54.csv.gz."""
    extensions = r"(?i)(\.(csv|tsv|txt|dat|parquet|pq|xls[xmb]?|ods|gz|bz2|xz))+$"
    return re.sub(extensions, "", _name_parts(name)[-1])


def _is_macos_metadata(name: str) -> bool:
    """Return whether an archive's member is one of the hidden files that macOS adds."""
    return PurePosixPath(name).name.startswith(("._", ".DS_Store"))
