"""Where trials run: in this process, on local cores, or on a Dask cluster. The numbers are the same on each."""

import hashlib
import json
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ...models.errors import InputError
from ...models.model import Model
from ...observers.runtime.trajectory import Trajectory
from ...observers.simulation.plant import simulate_plant
from ...observers.simulation.recording import Recording
from ...observers.simulation.scenario import Scenario
from ..method import Method
from ..setup import Setup
from .space import Tuning
from .trials import Examiner, Outcome

Task = tuple[Mapping[str, float], range]

FORMAT = 2  # of a stored study; it rises when the same study file comes to mean other trials
# Values that a fingerprint of the first release left out as defaults, and that are defaults no longer.
_FIRST_DEFAULTS: dict[str, dict[str, Any]] = {"lmi": {"mode": "proved"}}


@dataclass(frozen=True, eq=False)
class Job:
    """A tuning problem as plain data, which can travel to a worker."""

    model: dict[str, Any]
    method: Method
    scenario: Scenario
    tuning: Tuning
    logs: tuple[tuple[Scenario, Trajectory], ...]  # each run to tune on, and how it is scored; none in simulation

    @cached_property
    def fingerprints(self) -> dict[str, str]:
        """A digest of each part that the trials' scores depend on.

        The format is in one of the digests too, since the first release compares only the parts that it knows.
        """
        parts = self._parts()
        return _digests(parts | {"tune table": [FORMAT, parts["tune table"]]}) | {"format": str(FORMAT)}

    @cached_property
    def first_fingerprints(self) -> dict[str, str]:
        """What the first release stored for the same study file."""
        parts, defaults = self._parts(), _FIRST_DEFAULTS.get(self.method.name, {})
        name, settings = parts["observer"]
        return _digests(parts | {"observer": [name, {k: v for k, v in settings.items() if defaults.get(k) != v}]})

    def _parts(self) -> dict[str, Any]:
        parts: dict[str, Any] = {
            "model": self.model,
            "scenario": self.scenario.model_dump(mode="json", exclude_defaults=True, exclude={"replicates", "draw"}),
            "observer": [self.method.name, self.method.model_dump(mode="json", exclude_defaults=True)],
            "tune table": self.tuning.model_dump(mode="json", exclude_defaults=True, exclude={"trials"}),
        }
        if self.logs:
            tables = (np.vstack([log.time, *log.values.values()]) for _, log in self.logs)
            parts["log"] = " ".join(hashlib.sha256(table.tobytes()).hexdigest() for table in tables)
        if len(self.logs) > 1:
            parts["scenario"] = [parts["scenario"], *([own.targets, own.after] for own, _ in self.logs)]
        return parts


def _digests(parts: Mapping[str, Any]) -> dict[str, str]:
    return {key: hashlib.sha256(json.dumps(v, sort_keys=True).encode()).hexdigest()[:16] for key, v in parts.items()}


_prepared: dict[tuple[str, ...], tuple[Setup, Examiner]] = {}


def run_task(job: Job, task: Task) -> Outcome:
    """One trial on some draws, in a worker, which builds the model and simulates the plant only once."""
    key = tuple(job.fingerprints.values())
    if (ready := _prepared.get(key)) is None:
        model = Model.parse(job.model)
        runs = [Recording(model, scenario, log, 0) for scenario, log in job.logs]
        examiner = Examiner.of(runs or [simulate_plant(model, job.scenario)], job.tuning.objective)
        ready = job.method.paced(Setup.of(model, job.scenario)), examiner
        _prepared.clear()
        _prepared[key] = ready
    return ready[1].trial(job.method, ready[0], *task)


class Pool(NamedTuple):
    """``map`` yields the tasks' results in their order."""

    map: Callable[[list[Task]], Iterable[Outcome]]
    workers: Callable[[], int]


@contextmanager
def open_pool(job: Job, here: Callable[..., Outcome], jobs: int, scheduler: str | None) -> Iterator[Pool]:
    if scheduler:
        with _connect(scheduler) as client:
            # The scheduler gives a lost worker's tasks to another.
            yield Pool(
                lambda tasks: (
                    future.result() for future in [client.submit(run_task, job, t, pure=False) for t in tasks]
                ),
                lambda: sum(client.nthreads().values()),
            )
    elif jobs == 1:
        yield Pool(lambda tasks: (here(*task) for task in tasks), lambda: 1)
    else:
        import joblib

        if jobs == 0 or jobs > 1024:
            raise InputError(f"expected 1 to 1024 processes, or -1 for every core, found {jobs}", "jobs")
        with joblib.Parallel(jobs) as parallel:
            yield Pool(
                lambda tasks: list[Any](parallel(joblib.delayed(run_task)(job, task) for task in tasks)),
                lambda: joblib.effective_n_jobs(jobs),
            )


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            'this needs Dask. Install gainsmith with its extra, as in pip install ".[dask]"', "scheduler"
        ) from None
    try:
        client = Client(address, timeout=8, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {address} ({error}). Check the address", "scheduler") from None
    try:
        client.wait_for_workers(1, timeout=60)
    except TimeoutError:
        client.close()
        raise InputError(
            f"no worker joined {address} within a minute. Start one with dask worker", "scheduler"
        ) from None
    return client
