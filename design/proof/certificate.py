"""The proof that comes with a gain, and its recheck in exact arithmetic."""

from collections.abc import Mapping
from fractions import Fraction

import numpy as np

from ...models.errors import CertificateError, NoDesignError, listing
from ...models.model import Model
from ...models.schema import Matrix, NonNegative, Positive, Spec
from ...observers.constant_gain import JITTER, ConstantGain
from .bounds.polytope import Polytope, jacobian_bounds
from .error_bound import error_bounds
from .exact import is_positive_definite, rational, times
from .forms import FormName, build_form, extreme_deviations
from .sampled import Course, SampledRate, check_rate, sampled_loop


class Certificate(Spec):
    """(J − LC)ᵀP + P(J − LC) + 2αP ≺ 0 for every Jacobian J on the box, where α is ``decay_rate``.

    So ‖e(t)‖ ≤ `overshoot`·exp(−αt)·‖e(0)‖ while the plant and its inputs stay in the box, wherever the estimate
    goes. The structured and plain Lipschitz forms also need their ``multipliers``, and the plain one its ``gamma``.

    That is for continuous measurements. ``sampled`` proves a rate at the sample time, and ``bounds`` the RMS errors.
    """

    P: Matrix
    decay_rate: Positive
    form: FormName = "vertex"
    multipliers: tuple[Positive, ...] = ()
    gamma: tuple[NonNegative, NonNegative] = (0, 0)
    sampled: SampledRate | None = None
    bounds: dict[str, Course] | None = None

    @property
    def overshoot(self) -> float:
        """√cond(P)."""
        return float(np.linalg.cond(np.linalg.cholesky(self.P)))


def check_certificate(
    model: Model, observer: ConstantGain, certificate: Certificate, claimed: Mapping[str, float]
) -> None:
    """Raise `CertificateError` unless the certificate holds, and proves the ``claimed`` error bounds.

    The slopes are bounded anew from the model.
    """
    try:
        try:
            _check_on(jacobian_bounds(model), model, observer, certificate, claimed)
        except CertificateError:
            # Subdivision may stop elsewhere on another machine. Finer bounds lie inside those that the design used.
            _check_on(jacobian_bounds(model, 1e-7), model, observer, certificate, claimed)
    except NoDesignError as error:
        raise CertificateError(f"the certificate does not hold: {error.message}") from None


def _check_on(
    polytope: Polytope, model: Model, observer: ConstantGain, certificate: Certificate, claimed: Mapping[str, float]
) -> None:
    if fault := find_fault(polytope, observer, certificate):
        raise CertificateError(f"the certificate does not hold: {fault}")
    if certificate.sampled:
        check_rate(sampled_loop(polytope, observer), certificate.sampled)
    if claimed:
        targets = [target for target in claimed if target in model.variables]
        proved = error_bounds(model, polytope, observer, certificate.bounds or {}, targets)
        for target, bound in claimed.items():
            if bound < proved.get(target, np.inf):
                raise CertificateError(f"the certificate does not prove the error bound {bound:g} of {target}")


def find_fault(polytope: Polytope, observer: ConstantGain, certificate: Certificate) -> str | None:
    """Why the certificate fails on a polytope, or None if it holds. No step rounds."""
    n, P = polytope.base.shape[1], rational(certificate.P)
    if observer.confined:
        return "it does not cover an estimate that is confined to the box"
    if bare := [name for name in polytope.continued if name not in observer.continued]:
        return f"the slopes are not bounded once the estimate of {listing(bare)} leaves its range"
    if extra := [name for name in observer.continued if name not in polytope.continued]:
        return f"the observer continues the model beyond the range of {listing(extra)}, which the bounds do not cover"
    if P.shape != (n, n) or not is_positive_definite(P):
        return f"P is not a symmetric, positive definite {n} by {n} matrix"
    if certificate.form == "lipschitz":
        for deviation in extreme_deviations(polytope):
            for gamma, part in zip(certificate.gamma, (deviation[:n], deviation[n:]), strict=True):
                room = rational(np.eye(n)) * Fraction(gamma) ** 2 - part.T @ part
                if (part != 0).any() and not is_positive_definite(room):
                    return f"the model's Lipschitz constant exceeds γ = {gamma:.4g}"
    form = build_form(certificate.form, polytope, certificate.gamma)
    if len(certificate.multipliers) != form.multipliers:
        return f"the model needs {form.multipliers} multipliers, and {len(certificate.multipliers)} are given"
    Y, rate = times(P, rational(observer.gain)), Fraction(certificate.decay_rate)
    for k, matrix in enumerate(form.matrices(P, Y, rational(certificate.multipliers), rate)):
        if not is_positive_definite(-matrix):
            place = f" at corner {k + 1} of {len(form.corners)}" if len(form.corners) > 1 else ""
            return f"the {certificate.form} inequality for the rate {certificate.decay_rate:.4g} fails{place}"
    return None


def certificate_findings(certificate: Certificate, sample_time: float, bounds: Mapping[str, float]) -> list[str]:
    """What a certificate that holds says, in words."""
    found = [
        f"The certificate holds: on the whole operating box, ‖e(t)‖ ≤ {certificate.overshoot:.4g}·"
        f"exp(−{certificate.decay_rate:.4g}·t)·‖e(0)‖ under continuous measurements."
    ]
    if (sampled := certificate.sampled) is None:
        return [*found, "The proof is the continuous one, and does not cover the sampled observer."]
    found.append(
        f"With a sample every {sample_time:g} (±{float(100 * JITTER):g} %), the error at the samples is at most "
        f"{np.linalg.cond(np.linalg.cholesky(sampled.P[0])):.4g}·exp(−{sampled.decay_rate:.4g}·t) times the first. "
        "This assumes that between samples the inputs are what the observer takes them to be: held, or a steady ramp."
    )
    return found + [f"The long-run RMS error of {name} is at most {bound:g}." for name, bound in bounds.items()]
