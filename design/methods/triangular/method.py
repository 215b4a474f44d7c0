"""Method ``triangular-high-gain``: K = r·diag(θ^δ, θ^2δ, …)·S⁻¹Cᵀ on each chain (Afri et al., equation 20)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from ....models.errors import CertificateError, GainsmithError, InputError, NoDesignError
from ....models.model import Model
from ....models.operating import Linearisation
from ....models.schema import LARGEST, Array, Count, Number, Positive, Spec, memoised
from ...method import Design, Method, Span
from ...proof.chain import MAX_DEPTH, ChainProof
from ...proof.exact import round_down
from ...proof.linearised import confirm_stable, near_operation
from ...setup import Setup
from ..gain import GainMethod
from .chains import Chain, find_chains, link_ranges, require_h1
from .condition import base_gain, chain_proof, first_solution, solve_condition

PAPERS_THETA = 2.8

Share = Annotated[Number, Field(gt=0, lt=1)]


class ChainProofs(Spec):
    """Condition 22 for the ``chains`` in use, and for the ``full_chains`` where the gain stops short of those.

    It does not prove convergence at a given θ.
    """

    chains: list[ChainProof]
    full_chains: list[ChainProof] = []


class TriangularHighGain(GainMethod):
    """A constant high gain along each chain of states that leads to a sensor.

    ``delta1`` is the exponent of the first chain (in a column, of those above the feed), and ``delta2`` that of the
    others; ``delta_ratio`` gives δ₂/δ₁ in its place. ``depth`` is how far into a chain the gain reaches. S covers
    each link's slopes in the ``region``, and at least ±``spread``; it is tridiagonal unless ``full``.
    """

    name: ClassVar[str] = "triangular-high-gain"
    certificate_type: ClassVar[type[Spec] | None] = ChainProofs
    # A chain's transient is long at any θ, and would drown the noise, which is what θ decides.
    transient: ClassVar[float] = 0.5

    theta: Positive | None = None
    r: Annotated[Number, Field(ge=0.5)] | None = None
    delta1: Annotated[Positive, Field(le=10)] | None = None
    delta2: Annotated[Positive, Field(le=10)] | None = None
    delta_ratio: Positive | None = None
    depth: Annotated[Count, Field(le=MAX_DEPTH)] | None = None
    spread: Share = 0.1
    region: Share | None = None
    full: bool = False

    @property
    def peaks(self) -> bool:
        return True

    def operating_points(self, setup: Setup) -> Sequence[Linearisation]:
        return near_operation(setup.model, setup.start, self.region)

    def _analysed(self, setup: Setup) -> "_Chains":
        setup.require_outputs()
        return _analyse(setup, self.region or setup.model.kind.region)

    def design(self, setup: Setup) -> Design:
        found = self._analysed(setup)
        depth, (low, high) = min(self.depth or (5 if setup.model.column else MAX_DEPTH), found.longest), found.window
        ratio = self.delta_ratio or (low + high) / 2
        delta1 = self.delta1 or (self.delta2 / ratio if self.delta2 else 1.0)
        delta2 = self.delta2 or delta1 * ratio
        values = {"theta": self.theta or 0.3, "r": self.r or 1.0, "delta1": delta1, "delta2": delta2}
        settings = self.replace(**values, delta_ratio=delta2 / delta1, depth=depth)
        used = _proofs(found, depth, self.spread, self.full)
        try:
            whole = _proofs(found, found.longest, self.spread, self.full) if depth < found.longest else []
        except NoDesignError:
            whole = []  # which may be the very reason for the shorter depth
        warnings = []
        if len({chain.group for chain in found.chains}) > 1 and not low < delta2 / delta1 < high:
            warnings.append(f"δ₂/δ₁ = {delta2 / delta1:.3g} lies outside the paper's window, {low:.3g} to {high:.3g}.")
        notes = (
            f"The chains have {', '.join(str(len(chain.states)) for chain in found.chains)} states, and the gain "
            f"reaches {depth} into each. Their slopes were bounded {found.where}.",
            "Each S passed the exact check of condition 22 for those slopes, and for at least "
            f"±{100 * self.spread:g} %. {_widest(found.longest)}"
            "The condition gives convergence only for a large enough θ, so it is no proof for this one.",
        )
        design = settings.assemble(setup, settings._gain(setup.model, found.chains, used), None, notes, warnings)
        return replace(design, certificate=ChainProofs(chains=used, full_chains=whole))

    @np.errstate(over="ignore")
    def _gain(self, model: Model, chains: Sequence[Chain], proofs: Sequence[ChainProof]) -> Array:
        L = np.zeros((len(model.states), len(model.outputs)))
        for chain, proof in zip(chains, proofs, strict=True):
            powers = ((self.delta1, self.delta2)[chain.group] or 1) * np.arange(1.0, len(proof.S) + 1)
            gain = (self.r or 1) * (self.theta or 1) ** powers * base_gain(proof) / chain.reading
            L[list(chain.states[: len(gain)]), chain.output] = gain
        if not np.abs(L).max() < LARGEST:
            raise InputError("the gain is too large to represent. Lower theta or the depth", "theta")
        return L

    def search_space(self, setup: Setup) -> dict[str, Span]:
        found = self._analysed(setup)
        low, high = found.window
        two = len({chain.group for chain in found.chains}) > 1
        space = {
            "theta": Span(0.02, 3),
            "r": Span(1, 4),
            "delta1": Span(0.7, 1.4, log=False, standard=two and self.delta2 is None),
            "delta_ratio": Span(
                1.001 * low, 0.999 * high, log=False, standard=two and not (self.delta1 and self.delta2)
            ),
            "delta2": Span(0.5, 1.4, log=False, standard=False),
            "depth": Span(1, found.longest, log=False, whole=True, standard=found.longest > 1),
        }
        dt = setup.stepping.sample_time
        return space | ({"constraint_rate": Span(0.03 / dt, 1 / dt)} if setup.model.algebraic else {})

    def variants(self) -> Mapping[float, Method]:
        """Several θ around this one, and the paper's."""
        thetas = {*((self.theta or 1) * 2.0**k for k in range(-2, 3)), PAPERS_THETA}
        return {theta: self.replace(theta=theta) for theta in sorted(thetas)}

    def implied(self, values: Mapping[str, float]) -> dict[str, float]:
        if "delta_ratio" in values and "delta1" in values and "delta2" not in values:
            return {"delta2": values["delta1"] * values["delta_ratio"]}
        return {}

    def verify(self, design: Design) -> list[str]:
        proofs, model, setup = design.certificate, design.model, Setup(design.model, design.start)
        if proofs is None or not proofs.chains or design.guarantee == "proved":
            raise CertificateError("this method has no proof of convergence, and its design must hold each S")
        try:
            found = self._analysed(setup)
        except GainsmithError as error:
            raise CertificateError(f"the chains cannot be found again: {error.message}") from None
        for group in filter(None, (proofs.chains, proofs.full_chains)):
            if len(group) != len(found.chains):
                raise CertificateError(f"the model has {len(found.chains)} chains, and the design {len(group)}")
            for chain, ranges, proof in zip(found.chains, found.ranges, group, strict=True):
                if proof.states != [list(model.states)[k] for k in chain.states[: len(proof.states)]]:
                    raise CertificateError(f"the chain of {proof.output} is not the model's")
                if any(a > low or high > b for (a, b), (low, high) in zip(proof.ranges, ranges, strict=False)):
                    raise CertificateError(
                        f"the model's slopes leave the ranges stored for the chain of {proof.output}"
                    )
                if not proof.holds():
                    raise CertificateError(f"condition 22 fails for the chain of {proof.output}")
        if design.gain is None or not np.allclose(design.gain, self._gain(model, found.chains, proofs.chains), 1e-6, 0):
            raise CertificateError("the gain is not the one that S, θ, r and δ give")
        sizes = ", ".join(str(len(proof.S)) for proof in (*proofs.chains, *proofs.full_chains))
        findings = [
            f"Condition 22 holds exactly for the stored matrices, of sizes {sizes}, and the gain follows from them."
        ]
        return findings + (
            [confirm_stable(self.operating_points(setup), design.gain), *self.check_timing(design)]
            if design.guarantee == "local"
            else []
        )


@dataclass(frozen=True, eq=False)
class _Chains:
    setup: Setup
    chains: list[Chain]
    ranges: list[Array]
    where: str

    @property
    def longest(self) -> int:
        return min(MAX_DEPTH, max(len(chain.states) for chain in self.chains))

    @property
    def window(self) -> tuple[float, float]:
        """The paper's limits on δ₂/δ₁, written with the two groups' lengths."""
        first, second = (
            max((len(c.states) for c in self.chains if c.group == k), default=self.longest) for k in (0, 1)
        )
        return (2 * first - 1) / (2 * second + 1), (2 * first + 1) / (2 * second + 1)


@memoised
def _analyse(setup: Setup, region: float | None) -> _Chains:
    chains = find_chains(setup.model, setup.operating_point)
    return _Chains(setup, chains, *link_ranges(setup.model, setup.operating_point, chains, region))


@lru_cache(maxsize=32)
def _proofs(found: _Chains, depth: int, spread: float, full: bool) -> list[ChainProof]:
    model, proofs = found.setup.model, []
    for chain, every in zip(found.chains, found.ranges, strict=True):
        ranges = every[: depth - 1]
        require_h1(model, chain, ranges, found.where)
        slopes = ranges.mean(axis=1)
        needed = np.ptp(ranges, axis=1) / np.abs(2 * slopes)
        spreads = tuple(max(spread * (1 + 1e-9), 1 - round_down(0.999 * (1 - share), 2)) for share in needed)
        sizes = np.abs(every[np.isfinite(every).all(axis=1)].mean(axis=1))
        rate = float(np.exp(np.log(sizes[sizes > 0]).mean())) if sizes.any() else found.setup.dominant_frequency
        output, names = list(model.outputs)[chain.output], [list(model.states)[k] for k in chain.states[:depth]]
        try:
            proof = chain_proof(output, names, slopes, spreads, rate, solve_condition(spreads, full))
        except (InputError, np.linalg.LinAlgError):  # numbers beyond floating point
            proof = None
        if proof is None or not proof.holds():
            raise NoDesignError(
                f"no S passed condition 22 for the chain of {output}. Lower the depth, or narrow the region"
            )
        proofs.append(proof)
    return proofs


@lru_cache(maxsize=MAX_DEPTH)
def _widest(length: int) -> str:
    for spread in (0.9, 0.5) if length > 1 else ():
        spreads = (spread,) * (length - 1)
        if chain_proof("", [""] * length, np.ones(length - 1), spreads, 1, first_solution(spreads)).holds():
            return f"For {length} states, ±{100 * spread:g} % was also proved possible, at the price of a larger gain. "
    return ""
