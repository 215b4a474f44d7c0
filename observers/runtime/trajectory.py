"""Named signals on one time axis."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from ...models.schema import Array

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Trajectory:
    """``values`` by name at each ``time``.

    An observer's run also has, for each sensor, the ``innovations`` y − ŷ just before each correction, the standard
    deviation that is ``expected`` of them (NaN if it knows none), and which samples it ``rejected`` as spikes.
    """

    time: Array
    values: dict[str, Array]
    innovations: dict[str, Array] = field(default_factory=dict)
    expected: dict[str, Array] = field(default_factory=dict)
    rejected: dict[str, Array] = field(default_factory=dict)

    def __getitem__(self, name: str) -> Array:
        return self.values[name]

    def stack(self, names: list[str]) -> Array:
        """The named signals side by side, a row per time."""
        return np.array([self.values[name] for name in names]).reshape(len(names), len(self.time)).T

    def to_pandas(self) -> "pd.DataFrame":
        """A table with the column ``t``, then the values."""
        import pandas as pd

        return pd.DataFrame({"t": self.time, **self.values})
