"""One check for each claim of a constant gain. Each returns how the claim failed, or None."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import gainsmith as gs
import numpy as np
from scipy.linalg import expm
from soundness_plants import HIGH, LOW, NOISE, Course, Place, Plant

INTEGRATION = 2e-5  # what an observer's steps of relative error 1e-6 may add up to in one sample
NUDGE = 1e-3  # an error that is small, yet far above INTEGRATION
STANDARD_ERRORS = 5  # by which a mean square must pass its bound; chance alone does that once in 10,000 times
HIDDEN = 1e-5  # a mode that the outputs see less than this is hidden, to the accuracy of a repeated eigenvalue
SLOW = 4  # a slow sensor reports at every fourth sample


def _claimed(plant: Plant, design: gs.Design) -> np.ndarray:
    """Which states the claims are about. A design may leave out those that no sensor sees and no target needs."""
    return ~np.isin(plant.names, design.observer.excluded or [])


def _root_of(P: list, plant: Plant, design: gs.Design) -> np.ndarray:
    """R with eᵀPe = ‖Re‖², in the plant's own units. It has a column for every state."""
    kept = _claimed(plant, design)
    units = plant.state_units[kept]
    return np.linalg.cholesky(np.array(P) * np.outer(units, units)).T @ np.eye(plant.n)[kept]


def continuous_rate(plant: Plant, design: gs.Design) -> str | None:
    """The Lyapunov inequality at random Jacobians, many of them on faces and corners of the box."""
    n, R = plant.n, _root_of(design.certificate.P, plant, design)
    L = design.gain * plant.second * plant.output_units / plant.state_units[:, None]
    rate, inverse = design.decay_rate * plant.second, np.linalg.pinv(R)
    for point in np.clip(plant.random.uniform(LOW - 0.5, HIGH + 0.5, (300, n + 1)), LOW, HIGH):
        J = plant.jacobian(point[:n], point[n])
        loop = R @ (J[:n] - L @ J[n:]) @ inverse
        if (found := -np.linalg.eigvalsh(loop + loop.T)[-1] / 2) < rate - 1e-9 * np.abs(loop).max():
            return f"a Jacobian has the rate {found:.4g}, against {rate:.4g}"
    return None


def sampled_rate(plant: Plant, design: gs.Design) -> str | None:
    """The fall of ‖Re‖ from each sample to the next, from first estimates near the plant and far outside the box."""
    R, course = _root_of(design.certificate.sampled.P[0], plant, design), plant.wandering(24)
    promised = np.exp(-design.sampled_rate * plant.second * plant.sample_time)
    for distance in (0.03, 0.3, 0.3, 1, 1, 3):
        first = course.states[0] + distance * plant.random.normal(size=plant.n)
        size = np.linalg.norm(plant.errors(design, course, first) @ R.T, axis=1)
        allowed = promised * size[:-1] + INTEGRATION * (np.linalg.norm(R, 2) + size[:-1])
        for k in np.flatnonzero(~(size[1:] <= allowed))[:1]:
            return f"sample {k + 1}, from {distance} away, leaves {size[k + 1] / size[k]:.4g}, against {promised:.4g}"
    return None


def _covered(plant: Plant, design: gs.Design, count: int) -> list[Place]:
    """Places that the design's label is about: any for a sampled proof, and otherwise those that it was checked at.

    Differences need room on both sides, so places on the edge are left out, and the centre, where kinks lie.
    """
    if design.sampled == "proved":
        return [plant.anywhere() for _ in range(count)]
    model = design.model
    points = model.points_near(model.operating_point(design.start), design.settings.region)
    places = [plant.place_of(point.x, point.u) for point in points[1:]]
    inner = [place for place in places if place.s.min() > LOW + 10 * NUDGE and place.s.max() < HIGH - 10 * NUDGE]
    return [inner[k] for k in plant.random.permutation(len(inner))[:count]]


def linear_stability(plant: Plant, design: gs.Design) -> str | None:
    return _growth(plant, design, _covered(plant, design, 3))


def stability_elsewhere(plant: Plant, design: gs.Design) -> str | None:
    return _growth(plant, design, [plant.anywhere() for _ in range(3)])


def _growth(plant: Plant, design: gs.Design, places: list[Place]) -> str | None:
    """The eigenvalues of the map from one sample's error to the next, by differences about steady states."""
    block = np.ix_(*[_claimed(plant, design)] * 2)
    for s, u in places:
        course = plant.resting(s, u, 2)
        ahead, behind = (
            np.array([plant.errors(design, course, s + step)[1] for step in sign * NUDGE * np.eye(plant.n)])
            for sign in (1, -1)
        )
        if not (radius := np.abs(np.linalg.eigvals((ahead - behind)[block] / (2 * NUDGE))).max()) < 1 + NUDGE:
            return f"a small error grows {radius:.4g} times a sample"
    return None


def _noisy(plant: Plant, course: Course) -> Course:
    return course._replace(outputs=course.outputs + NOISE * plant.random.normal(size=course.outputs.shape))


def error_bound(plant: Plant, design: gs.Design) -> str | None:
    """The mean square error under noise at a steady state, with its own uncertainty from the means of 20 batches."""
    s, u = plant.anywhere()
    errors = plant.errors(design, _noisy(plant, plant.resting(s, u, 3000)), s)
    batches = (errors**2).reshape(20, -1, plant.n).mean(axis=1)
    least = batches.mean(axis=0) - STANDARD_ERRORS * batches.std(axis=0, ddof=1) / np.sqrt(len(batches))
    for k, name in enumerate(plant.names):
        if not least[k] <= (bound := design.error_bound.get(name, np.inf) / plant.state_units[k] + INTEGRATION) ** 2:
            return f"{name} has the RMS error {np.sqrt(batches[:, k].mean()):.4g}, against {bound:.4g}"
    return None


def _schedules(sensors: int, samples: int) -> dict[str, np.ndarray]:
    """Which sensor reports at which sample. Each schedule ends up repeating every `SLOW` samples."""
    row, sensor = np.indices((samples, sensors))
    schedules = {"slow": (sensor > 0) | (row % SLOW == 0), "staggered": (row + sensor) % 2 == 0}
    return schedules | {f"y{k} lost": (sensor != k) | (row < SLOW) for k in range(sensors)}


def _can_be_held(J: np.ndarray, h: float, reports: np.ndarray) -> bool:
    """Whether one period of ``reports`` plainly shows each mode that does not plainly decay, before it grows far."""
    n = J.shape[1]
    step = expm(J[:n] * h)
    seen = np.vstack([J[n:][fresh] @ np.linalg.matrix_power(step, k) for k, fresh in enumerate(reports)])
    period = np.linalg.matrix_power(step, len(reports))
    lasting = [value for value in np.linalg.eigvals(period) if abs(value) > np.exp(-0.05 * h * len(reports))]
    hidden = (np.vstack([(period - value * np.eye(n)) / min(1, h * len(reports)), seen]) for value in lasting)
    return np.linalg.norm(period, 2) < 10 and all(np.linalg.svd(pencil)[1][-1] > 0.1 for pencil in hidden)


def missing_samples(plant: Plant, design: gs.Design) -> str | None:
    """On slow, staggered and lost sensors a small error must not grow a hundredfold, nor noise cause a divergence."""
    (s, u), h = next(iter(_covered(plant, design, 1)), plant.anywhere()), plant.sample_time
    kept = _claimed(plant, design)
    J = plant.jacobian(s, u)[np.ix_([*kept, *[True] * plant.p], kept)]
    course = plant.resting(s, u, SLOW * int(np.clip(5 / h, 25, 100)))
    for name, reports in _schedules(plant.p, len(course.time)).items():
        if not _can_be_held(J, h, reports[-SLOW:]):
            continue
        thinned = course._replace(outputs=np.where(reports, course.outputs, np.nan))
        first = s + NUDGE * plant.random.choice([-1, 1], plant.n)
        try:
            left = np.abs(plant.errors(design, thinned, first)[len(reports) // 2 :, kept]).max()
            finite = np.isfinite(plant.errors(design, _noisy(plant, thinned), first)).all()
        except gs.DivergedError:
            return f"{name}: the run diverged"
        if not (finite and left < 100 * NUDGE):
            return f"{name}: an error of {NUDGE} grew to {left:.3g}"
    return None


def no_hidden_mode(plant: Plant, model: gs.Model) -> str | None:
    """The verdict "impossible" needs a point with a mode that no output sees, and that is slower than the rate."""
    n = plant.n
    for point in model.points(33):
        s, u = plant.place_of(point.x, point.u)
        for offset in 1e-10 * plant.random.normal(size=(4, n)):  # to either side of a kink
            J = plant.jacobian(s + offset, u)
            for value in np.linalg.eigvals(J[:n]):
                if value.real >= -plant.rate and np.linalg.svd(J - value * np.eye(*J.shape))[1][-1] < HIDDEN:
                    return None
    return "the outputs see every mode that is too slow"


def _faster(design: gs.Design) -> gs.Design:
    return replace(design, certificate=design.certificate.replace(decay_rate=3 * design.decay_rate))


def _faster_when_sampled(design: gs.Design) -> gs.Design:
    sampled = design.certificate.sampled.replace(decay_rate=5 * design.sampled_rate)
    return replace(design, certificate=design.certificate.replace(sampled=sampled))


def _reversed_gain(design: gs.Design) -> gs.Design:
    return replace(design, observer=design.observer.replace(gain=-design.gain))


def _quieter(design: gs.Design) -> gs.Design:
    return replace(design, error_bound={name: bound / 10 for name, bound in design.error_bound.items()})


def _without_backup(design: gs.Design) -> gs.Design:
    return replace(design, backup=None)


class Claim(NamedTuple):
    """``overstated`` gives a design that claims too much, to show that ``check`` can fail.

    What is not ``promised`` is only counted, to show how far a label can be trusted beyond its meaning.
    """

    is_made: Callable[[gs.Design], object]
    check: Callable[..., str | None]
    overstated: Callable[[gs.Design], gs.Design] | None = None
    promised: bool = True


CLAIMS = {
    "continuous rate": Claim(lambda design: design.guarantee == "proved", continuous_rate, _faster),
    "sampled rate": Claim(lambda design: design.sampled == "proved", sampled_rate, _faster_when_sampled),
    "stability": Claim(
        lambda design: design.sampled or design.guarantee in ("proved", "local"), linear_stability, _reversed_gain
    ),
    "error bound": Claim(lambda design: design.error_bound, error_bound, _quieter),
    "missing samples": Claim(lambda design: design.sampled, missing_samples, _without_backup),
    "stability elsewhere": Claim(lambda design: design.sampled == "checked", stability_elsewhere, promised=False),
}
