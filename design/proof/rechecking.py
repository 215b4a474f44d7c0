"""Rechecking a design whose plant has several steady states. Its file does not say at which it was made."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from ...models.errors import CertificateError
from ...models.steady import is_same, place


def at_its_steady_state(design: Any, check: Callable[[Any], list[str]]) -> list[str]:
    """The findings of ``check`` at the design's operating point, or else at the steady state where its claims hold."""
    try:
        return check(design)
    except CertificateError:
        model = design.model
        if not model.kind.fills_box:
            raise
        usual = model.operating_point(design.start)
        for state in model.steady_states(design.start.u):
            if is_same(model, state.point, usual):
                continue
            try:
                findings = check(replace(design, start=state.point))
            except CertificateError:
                continue
            return [
                f"These claims hold at the {state.stability} steady state {place(model, state.point)}, and not at "
                f"{place(model, usual)}, which the first estimate picks. If the plant runs there, design it again.",
                *findings,
            ]
        raise
