"""The rule by which an interval is cut into 2^level steps. Python, machine code and exported C share it."""

from dataclasses import dataclass

from ...models.errors import DivergedError
from ...models.schema import Array

FINEST = 14  # at most 2^FINEST steps in a nominal sample time
DEEPEST = 24  # and 2^DEEPEST in the longest gap
QUIET = 1 / 64  # an error that would still pass if the steps were twice as long
FAR_OFF = 100  # an error that halving the steps once would not mend
PATIENCE = 256  # quiet steps in a row before they are made longer

# The level and the state after each row, for runs of accepted rows.
Trace = list[tuple[int, Array]]


@dataclass
class Cursor:
    """Where a run stands. ``level`` cuts each interval into 2^level steps; ``quiet`` counts quiet rows.

    While ``duty`` is above 0, the state is that of the backup filter, which has that much longer to run. ``steps``
    counts those of all accepted rows.
    """

    state: Array
    level: int = 0
    quiet: int = 0
    duty: float = 0
    steps: int = 0


def divergence(time: float) -> DivergedError:
    return DivergedError(
        f"the estimate diverged at t = {time:.6g}: it grew without bound, or left the values for which the "
        "model's equations are defined. Sample faster, lower the gain, or check the data's units"
    )
