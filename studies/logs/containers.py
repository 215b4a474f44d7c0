"""Compressed files and archives, unpacked in memory and within the limit."""

import bz2
import gzip
import io
import lzma
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import PurePosixPath

from ...models.errors import InputError, within_limit
from .options import MAX_BYTES, MAX_MEMBERS

_STREAMS = {b"\x1f\x8b": gzip.open, b"\xfd7zXZ\0": lzma.open, **{b"BZh%d1AY" % k: bz2.open for k in range(1, 10)}}
_WORKBOOK_PARTS = ("xl/", "[Content_Types].xml", "mimetype")
_TOO_LARGE = f"it unpacks to more than the limit of {MAX_BYTES >> 20} MiB. Export fewer columns or rows"


@contextmanager
def damage(what: str, remedy: str) -> Iterator[None]:
    """Turn whatever a parser raises into an error about the file."""
    try:
        yield
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic in a Rust parser is not an Exception
        raise InputError(f"cannot be read as {what} ({error!s:.80}). {remedy}") from None


def decompressed(data: bytes) -> bytes:
    """The content of a gzip, bzip2 or xz file. Other data is returned as it is."""
    for mark, opened in _STREAMS.items():
        if data.startswith(mark):
            with damage("a compressed file", "Copy or export it again"), opened(io.BytesIO(data)) as stream:
                blocks, size = [], 0
                while block := stream.read(2**24):
                    blocks.append(block)
                    if (size := size + len(block)) > MAX_BYTES:
                        raise InputError(_TOO_LARGE)
                return b"".join(blocks)
    return data


def members(data: bytes) -> dict[str, bytes] | None:
    """The files in a zip archive by name, or None if the data is no archive or is a workbook."""
    if not data.startswith(b"PK\x03\x04"):
        return None
    remedy = "Save it again without a password"
    with damage("a workbook or a zip archive", remedy), zipfile.ZipFile(io.BytesIO(data)) as archive:
        if any(name.startswith(_WORKBOOK_PARTS) for name in archive.namelist()):
            return None
        files = [
            member
            for member in archive.infolist()
            if not member.is_dir()
            and not any(part.startswith((".", "__MACOSX")) for part in PurePosixPath(member.filename).parts)
        ]
        within_limit(len(files), MAX_MEMBERS, "files in an archive", "Pack fewer")
        if sum(member.file_size for member in files) > MAX_BYTES:
            raise InputError(_TOO_LARGE)
        found = {}
        for member in files:
            with archive.open(member) as file:
                found[member.filename] = file.read(member.file_size + 1)
        return found
