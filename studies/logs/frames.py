"""Typed tables: data frames, and the Parquet and MATLAB files that hold them."""

import io
import struct
import warnings
import zlib
from collections.abc import Iterator
from importlib import import_module
from typing import Any

import numpy as np
import pandas as pd

from ...models.errors import InputError, listing, unknown, within_limit
from ...models.schema import Array
from .clocks import choose_time, own_clocks
from .containers import damage
from .headings import with_banner
from .names import matches, split_unit, tidy, time_rank, words
from .options import MAX_BYTES, MAX_CELLS, MAX_COLUMNS, Reading
from .table import TEXT, Table
from .workbook import cell_text

_MOST_NESTED = 4
_COMPRESSED = 15  # the type of a compressed element in a MAT-file


def from_frame(frame: pd.DataFrame, format: Reading) -> Table:
    """A row's line number is its position, counted from 1."""
    if isinstance(frame.index, pd.DatetimeIndex | pd.TimedeltaIndex) and frame.index.name is None:
        frame = frame.rename_axis("time")
    if any(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    names = [tidy(str(name)) for name in frame.columns]
    units = [split_unit(name)[1] for name in names]
    cells, offsets, heads = [], {}, []
    for k, (_, column) in enumerate(frame.items()):
        if column.dtype.kind == "m":
            column, units[k] = column / pd.Timedelta(seconds=1), "s"
        if column.dtype.kind == "M":
            local = column.dt.tz_localize(None)
            cells.append(_seconds(local if column.dt.tz is None else column.dt.tz_convert(None)))
            offsets[k] = np.round(_seconds(local) - cells[-1]) + (np.nan if column.dt.tz is None else 0)
            heads.append(["" if pd.isna(moment) else str(moment) for moment in column.iloc[:200]])
            continue
        cells.append(
            column.to_numpy(float, na_value=np.nan, copy=True) if column.dtype.kind in "fiub" else _text(column)
        )
        heads.append([cell_text(cell) for cell in cells[-1][:200].tolist()])
    sample = [list(row) for row in zip(*heads, strict=True)]
    time, notes = choose_time(names, units, sample, format)
    for name in format.time or ():
        if not matches(name, names):
            raise InputError(unknown("column", name, names), "--time")
    if not (time or format.sample_time) or not sample:
        raise InputError(
            f"it holds no time series: no column ({listing(names)}) holds times. Name one with --time. "
            "If the rows have no times, give --sample-time"
        )
    clocks = own_clocks(names, sample, time, format)
    names, lines = with_banner(names, [], [time, *clocks]), np.arange(1, len(frame) + 1)
    return Table(names, units, cells, lines, time, format, None, list(notes), clocks, offsets)


def _seconds(column: Any) -> Array:
    """Whole seconds and the rest are taken apart, since a count of nanoseconds does not fit in a float."""
    moments = column.to_numpy()
    whole = moments.astype("M8[s]")
    return (whole - np.datetime64(0, "s")) / np.timedelta64(1, "s") + (moments - whole) / np.timedelta64(1, "s")


def _text(column: Any) -> Array:
    try:
        codes, values = pd.factorize(column)
    except TypeError:  # a cell holds a list
        codes, values = pd.factorize(column.map(repr))
    texts = [cell_text(value).encode(errors="replace").decode() for value in values.tolist()]
    size = np.array([*map(len, texts), 0])[codes].sum()
    within_limit(size, MAX_BYTES, "characters in one column", "Export fewer rows")
    return np.array([*texts, ""], TEXT)[codes]


def parquet_frame(data: bytes) -> pd.DataFrame:
    try:
        parquet = import_module("pyarrow.parquet")
    except ModuleNotFoundError:
        raise InputError('reading Parquet needs pyarrow. Install it with: pip install "gainsmith[parquet]"') from None
    with damage("a Parquet file", "Export it again"):
        layout = parquet.read_metadata(io.BytesIO(data))
        within_limit(layout.num_columns, MAX_COLUMNS, "columns", "Export fewer")
        groups = [layout.row_group(k) for k in range(layout.num_row_groups)]
        count = sum(group.column(k).num_values for group in groups for k in range(layout.num_columns))
        within_limit(max(count, layout.num_rows), MAX_CELLS, "cells", "Export fewer columns or rows")
        within_limit(sum(group.total_byte_size for group in groups), MAX_BYTES, "bytes when unpacked", "Export less")
        # As categories, a long text that many rows share is unpacked only once.
        texts = [column.path for column in layout.schema if column.physical_type == "BYTE_ARRAY"]
        return parquet.ParquetFile(io.BytesIO(data), read_dictionary=texts).read().to_pandas()


def matlab_frame(data: bytes) -> pd.DataFrame:
    """The vectors that are as long as a time vector, or else as the longest. Structs are opened."""
    from scipy.io import loadmat

    if data.startswith(b"MATLAB 7.3"):
        raise InputError("this MAT-file is of version 7.3. Save it again with the option -v7")
    with damage("a MAT-file", "Save it again with the option -v7"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        _check_unpacked_size(data)
        stored = {k: v for k, v in loadmat(io.BytesIO(data), simplify_cells=True).items() if not k.startswith("__")}
    # The name of a struct that holds everything tells no column from another.
    lone = len(stored) == 1 and isinstance(inner := next(iter(stored.values())), dict) and inner
    vectors = dict(_vectors("", lone or stored, 0))
    if not vectors:
        raise InputError(
            f"it holds no vector of numbers among {listing(stored) or 'its variables'}. A table, timeseries or "
            "datetime cannot be read: save plain vectors, or use writetable"
        )
    times = [name for name in vectors if any(time_rank(word) > 1 for word in (name, *words(name)))]
    lengths = [len(vectors[name]) for name in times] or [max(map(len, vectors.values()))]
    kept = sorted(
        (name for name in vectors if len(vectors[name]) in lengths),
        key=lambda name: (lengths.index(len(vectors[name])), name not in times),
    )
    within_limit(len(kept) * max(lengths), MAX_CELLS, "cells", "Save fewer vectors")
    return pd.DataFrame({name: pd.Series(vectors[name]) for name in kept})


def _check_unpacked_size(data: bytes) -> None:
    order, place, size = "<" if data[126:128] == b"IM" else ">", 128, 0
    while place + 8 <= len(data):
        element, length = struct.unpack_from(f"{order}II", data, place)
        packed, place = data[place + 8 : place + 8 + length] * (element == _COMPRESSED), place + 8 + length
        stream = zlib.decompressobj()
        while packed:
            size += len(stream.decompress(packed, 2**24))
            within_limit(size, MAX_BYTES, "bytes when unpacked", "Save less")
            packed = stream.unconsumed_tail


def _vectors(name: str, value: Any, depth: int) -> Iterator[tuple[str, Array]]:
    if isinstance(value, dict | list) and depth < _MOST_NESTED:
        if isinstance(value, dict) and isinstance(label := value.get("label"), str) and "values" in value:
            yield from _vectors(label, value["values"], depth + 1)  # a signal as Simulink logs it
            return
        for key, inner in value.items() if isinstance(value, dict) else enumerate(value, 1):
            yield from _vectors(f"{name}.{key}".lstrip("."), inner, depth + 1)
    elif isinstance(value, np.ndarray) and value.size > 1 and value.dtype.kind in "fiubUO" and not value.dtype.names:
        if value.ndim == 1 and (value.dtype.kind != "O" or all(isinstance(cell, str) for cell in value)):
            yield name, value
        elif value.ndim == 2 and value.dtype.kind != "O":
            columns = value if value.shape[0] < value.shape[1] else value.T
            within_limit(len(columns), MAX_COLUMNS, "columns", "Save fewer")
            yield from ((f"{name}_{k}", column) for k, column in enumerate(columns, 1))
