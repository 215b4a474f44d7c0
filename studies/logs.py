"""Reading a plant log."""

import csv
import io

import numpy as np
import pandas as pd

from ..models.errors import InputError, located, unknown
from ..models.schema import Array
from .files import PathLike, decode, read_bytes

MAX_BYTES = 2**30


def read_log(path: PathLike) -> pd.DataFrame:
    """A plain CSV file as text cells, indexed by line number."""
    with located(file=str(path)):
        try:
            rows = list(csv.reader(io.StringIO(decode(read_bytes(path, MAX_BYTES)), newline="")))
        except csv.Error as error:
            raise InputError(f"this is not a CSV file ({error})") from None
        lines = {number: row for number, row in enumerate(rows, 1) if any(cell.strip() for cell in row)}
        if len(lines) < 2:
            raise InputError("expected a header and at least one row of values")
        header = [name.strip() for name in lines.pop(min(lines))]
        for number, row in lines.items():
            if len(row) != len(header):
                raise InputError(f"expected {len(header)} cells, as in the header, found {len(row)}", f"line {number}")
        return pd.DataFrame(list(lines.values()), index=list(lines), columns=header)


def numbers(log: pd.DataFrame, column: str) -> Array:
    """One column as numbers, with NaN for an empty cell."""
    if column not in log.columns:
        raise InputError(unknown("column", column, map(str, log.columns)))
    if list(log.columns).count(column) > 1:
        raise InputError(f'two columns are named "{column}". Rename one')
    cells = log[column].astype(str).str.strip()
    values = np.asarray(pd.to_numeric(cells, errors="coerce"), float)
    for k in np.flatnonzero(~np.isfinite(values) & ~np.asarray(cells.isna() | cells.str.lower().isin(["", "nan"])))[:1]:
        found = f"{cells.iloc[k]!r:.40}"
        raise InputError(f"expected a number or an empty cell, found {found}", f"line {log.index[k]}, column {column}")
    return values
