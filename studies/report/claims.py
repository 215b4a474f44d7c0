"""What a design claims, in words."""

from ...design.method import Design
from ...models.errors import listing
from ..findings import ObserverResult

USELESS = 0.25  # of a target's range: a guess of mid-range has about this RMS error

_CLAIMS = {
    "local": "its linearised error is stable, which is not a proof",
    "simulated": "only the simulation supports it",
    "none": "nothing shows that it converges",
}


def per(unit: str) -> str:
    return f" /{unit}" if unit else ""


def _sample_time(design: Design) -> str:
    return f"{design.stepping.sample_time:g} {design.model.time_unit}".rstrip()


def claim(result: ObserverResult) -> str:
    """What is known of a design, as a clause."""
    design = result.design
    if design.guarantee != "proved":
        return _CLAIMS[design.guarantee]
    proof = design.certificate.sampled if design.sampled == "proved" else design.certificate
    unit, band = per(design.model.time_unit), getattr(proof, "band", 0)
    text = f"its error is proved to decay at {design.sampled_rate or design.decay_rate:.4g}{unit} or faster"
    text += f", into a band of ±{band:.3g}" if band else ""
    if design.sampled == "proved":
        text += f", for the sampled observer with a sample every {_sample_time(design)}"
        differs = f"{design.sampled_rate:.4g}" != f"{design.decay_rate:.4g}"
        return text + f" ({design.decay_rate:.4g}{unit} with continuous measurements)" * differs
    if design.sampled == "checked":
        return f"{text}, but the proof is the continuous one: the sampled observer is only checked on linearisations"
    return f"{text}, but the proof is the continuous one: it does not cover the sampled observer"


def sampled_line(design: Design) -> str:
    """The design's ``sampled``, and what it means."""
    if design.sampled == "proved":
        return f"sampled: proved (the proof covers the observer with a sample every {_sample_time(design)})"
    continuous = "; the proof is the continuous one" * (design.guarantee == "proved")
    if design.sampled == "checked":
        return (
            f"sampled: checked (its linearisations are stable at a sample time of {_sample_time(design)}{continuous})"
        )
    return f"sampled: none (nothing is claimed of the sampled observer{continuous})"


def too_wide(result: ObserverResult) -> list[str]:
    """The targets whose proved bound says little more than their range does."""
    design = result.design
    widths = dict(result.simulation.widths) if result.simulation else {}
    widths |= {name: entry.range[1] - entry.range[0] for name, entry in design.model.variables.items() if entry.range}
    return [name for name, bound in design.error_bound.items() if name in widths and bound > USELESS * widths[name]]


def exposure(design: Design) -> str:
    """What an error bound covers."""
    return "the stated noise and uncertainty" if design.model.doubts else "the stated noise"


def bound_sentences(result: ObserverResult) -> list[str]:
    """The proved error bounds that are of use, and then those that are not."""
    bounds, wide = result.design.error_bound, too_wide(result)
    found = []
    if useful := [f"{bound:.3g} in {name}" for name, bound in bounds.items() if name not in wide]:
        found.append(
            f"Under {exposure(result.design)}, its long-run RMS error is proved to be at most {listing(useful, 6)}."
        )
    return found + width_remarks(result)


def width_remarks(result: ObserverResult) -> list[str]:
    """A sentence on the bounds that are too wide, if there are any."""
    if not (wide := too_wide(result)):
        return []
    share = f"over {100 * USELESS:g} % of the range"
    return [f"Its proved error bound for {listing(wide, 6)} is too wide to be of use: {share}."]


def excess_remarks(result: ObserverResult) -> list[str]:
    """Why a simulated error is above its bound, if one is."""
    errors = result.simulation.metrics.rmse_by_variable if result.simulation else {}
    above = [name for name, bound in result.design.error_bound.items() if errors.get(name, 0) > bound]
    if not above:
        return []
    return [
        f"The simulated error of {listing(above, 6)} is above that bound, which leaves out the first error and any "
        "difference between the plant and the model beyond what is stated."
    ]
