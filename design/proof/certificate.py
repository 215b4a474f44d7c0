"""The proof that comes with a gain, and its recheck in exact arithmetic."""

from fractions import Fraction

import numpy as np

from ...models.errors import CertificateError, NoDesignError, listing
from ...models.model import Model
from ...models.schema import Matrix, NonNegative, Positive, Spec
from ...observers.constant_gain import ConstantGain
from .bounds.polytope import Polytope, jacobian_bounds
from .exact import is_positive_definite, rational
from .forms import FormName, build_form, extreme_deviations


class Certificate(Spec):
    """(J − LC)ᵀP + P(J − LC) + 2αP ≺ 0 for every Jacobian J on the box, where α is ``decay_rate``.

    So ‖e(t)‖ ≤ `overshoot`·exp(−αt)·‖e(0)‖ while the plant and its inputs stay in the box, wherever the estimate
    goes. The structured and plain Lipschitz forms also need their ``multipliers``, and the plain one its ``gamma``.
    """

    P: Matrix
    decay_rate: Positive
    form: FormName = "vertex"
    multipliers: tuple[Positive, ...] = ()
    gamma: tuple[NonNegative, NonNegative] = (0, 0)

    @property
    def overshoot(self) -> float:
        """√cond(P)."""
        return float(np.linalg.cond(np.linalg.cholesky(self.P)))


def check_certificate(model: Model, observer: ConstantGain, certificate: Certificate) -> None:
    """Raise `CertificateError` unless the certificate holds. The slopes are bounded anew from the model."""
    fault = None
    # Subdivision may stop elsewhere on another machine. Finer bounds lie inside the ones that the design used.
    for finer in ((), (1e-7,)):
        try:
            polytope = jacobian_bounds(model, *finer)
            fault = find_fault(polytope, observer, certificate)
        except NoDesignError as error:
            fault = error.message
            break
        if fault is None:
            return
    raise CertificateError(f"the certificate does not hold: {fault}")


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
    Y, rate = P @ rational(observer.gain), Fraction(certificate.decay_rate)
    for k, matrix in enumerate(form.matrices(P, Y, rational(certificate.multipliers), rate)):
        if not is_positive_definite(-matrix):
            place = f" at corner {k + 1} of {len(form.corners)}" if len(form.corners) > 1 else ""
            return f"the {certificate.form} inequality for the rate {certificate.decay_rate:.4g} fails{place}"
    return None
