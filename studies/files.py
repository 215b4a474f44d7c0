"""Reading text as people save it, and writing results so that a failure loses nothing."""

import codecs
import json
import os
import shutil
import tempfile
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..models.errors import InputError, listing

if TYPE_CHECKING:
    import pandas as pd

PathLike = str | os.PathLike[str]

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: PathLike, limit: int) -> bytes:
    """A file's content, if it is no longer than ``limit`` bytes."""
    try:
        with Path(path).open("rb") as file:
            too_long = os.fstat(file.fileno()).st_size > limit
            data = b"" if too_long else file.read(limit + 1)
    except OSError as error:
        raise InputError(f"cannot be read ({error.strerror}). Check the path", file=str(path)) from None
    if too_long or len(data) > limit:
        raise InputError(f"it is larger than the limit of {limit / 2**20:g} MiB for such a file", file=str(path))
    return data


def wide_or_marked(data: bytes) -> str | None:
    """The encoding that a byte-order mark, or the pattern of zero bytes, reveals."""
    if marked := next((name for mark, name in _MARKS if data.startswith(mark)), None):
        return marked
    head = data[:4000]
    zeros = "".join("0" if head[k::4].count(0) > len(head) / 16 else "x" for k in range(4))
    return {"x0x0": "utf-16-le", "0x0x": "utf-16-be", "x000": "utf-32-le", "000x": "utf-32-be"}.get(zeros)


def decode(data: bytes, encoding: str | None = None) -> str:
    """Text in UTF-8, UTF-16 or UTF-32, with or without a byte-order mark, or else in the Western Windows code page."""
    encoding = encoding or wide_or_marked(data)
    if encoding not in (None, "utf-8-sig"):
        try:
            return data.decode(encoding).lstrip("\ufeff")
        except UnicodeError as error:
            place = f"byte {error.start}" if isinstance(error, UnicodeDecodeError) else "the text"
            raise InputError(f"{place} is not valid {encoding}. Save the file again as UTF-8") from None
    try:
        return data.decode("utf-8").lstrip("\ufeff")
    except UnicodeDecodeError:
        # Byte by byte, since a file that two programs have edited may hold both encodings.
        text = data.decode("utf-8", errors="surrogateescape").lstrip("\ufeff")
        for byte in range(128, 256):
            text = text.replace(chr(0xDC00 + byte), bytes([byte]).decode("cp1252", errors="replace"))
        return text


def json_text(data: Any) -> str:
    return json.dumps(data, indent=2, ensure_ascii=False, allow_nan=False) + "\n"


def csv_text(table: "pd.DataFrame") -> str:
    """A table as CSV. A missing value is an empty cell, and no text can pass for a spreadsheet formula."""

    def inert(cell: Any) -> Any:
        return f"'{cell}" if isinstance(cell, str) and cell.startswith(("=", "+", "-", "@", "\t", "\r")) else cell

    table = table.rename(columns=inert)
    if len(table.columns) > 1 and all(dtype.kind == "f" for dtype in table.dtypes):  # three times faster than pandas
        values, line = table.to_numpy(), ",".join(["%.15g"] * len(table.columns)) + "\n"
        blocks = (values[k : k + 1000] for k in range(0, len(values), 1000))
        rows = ((line * len(block) % tuple(block.ravel().tolist())).replace("nan", "") for block in blocks)
        return "".join([table[:0].to_csv(index=False, lineterminator="\n"), *rows])
    for name in table.select_dtypes(exclude="number").columns:
        table[name] = table[name].map(inert)
    return table.to_csv(index=False, lineterminator="\n", float_format="%.15g")


def write_files(files: Mapping[Path, str | bytes], stale: Iterable[Path] = ()) -> None:
    """Write the files and delete the ``stale`` ones, or else leave all as it was.

    Each is written beside its place, and the old one copied, before the first is moved in. So no name is ever
    missing or half written, and the moves can be undone if a later one meets a locked file.
    """
    places = [*files, *(path for path in stale if path not in files and path.is_file())]
    staged: dict[Path, Path] = {}
    copies: dict[Path, Path] = {}
    changed: list[Path] = []
    path = None
    try:
        for path, content in files.items():
            path.parent.mkdir(parents=True, exist_ok=True)
            if path.is_dir():
                raise InputError("a folder has this name. Choose another with -o", file=str(path))
            staged[path] = _beside(path, "tmp")
            staged[path].write_bytes(content if isinstance(content, bytes) else content.encode(errors="replace"))
        for path in filter(os.path.lexists, places[:-1]):  # nothing can fail after the last
            copies[path] = _beside(path, "old")
            shutil.copy2(path, copies[path], follow_symlinks=False)
        for path in places:
            if path in staged:
                staged[path].replace(path)
            else:
                path.unlink(missing_ok=True)
            changed.append(path)
    except OSError as error:
        raise InputError(
            f"cannot be written ({error.strerror}). Close any program that has it open, or choose another place "
            f"with -o{_undo(changed, copies)}",
            file=str(path),
        ) from None
    except KeyboardInterrupt:
        if len(changed) < len(places):
            _undo(changed, copies)
        raise
    finally:
        for leftover in (*staged.values(), *copies.values()):
            with suppress(OSError):
                leftover.unlink()


def _beside(path: Path, suffix: str) -> Path:
    return path.with_name(f".{path.name}.{os.getpid()}.{suffix}")


def _undo(changed: list[Path], copies: dict[Path, Path]) -> str:
    """Put the old files back, and say which could not be. Their copies leave ``copies``, so that they are kept."""
    failed = []
    for path in changed:
        copy = copies.pop(path, None)
        try:
            if copy:
                copy.replace(path)
            else:
                path.unlink(missing_ok=True)
        except OSError:
            failed.append(f"{path.name} (the earlier one is {copy.name})" if copy else path.name)
    return f". These could not be put back as they were: {listing(failed)}" if failed else ""


def require_folder(folder: Path) -> None:
    """Fail before long work, and without creating anything, if results could not be written to ``folder``."""
    existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    try:
        tempfile.TemporaryFile(dir=existing).close()
    except OSError as error:
        raise InputError(f"cannot hold results ({error.strerror}). Choose a folder with -o", file=str(folder)) from None
