"""Method ``open-loop``: the baseline that any observer should beat."""

from typing import ClassVar

from ...observers.observer import Observer
from ..method import Design, Method
from ..proof.linearised import across_box, confirm_stable, slowest_decay
from ..proof.timing import Decay
from ..setup import Setup


class OpenLoop(Method):
    """x̂' = f(x̂, u): the model alone, which ignores every measurement."""

    name: ClassVar[str] = "open-loop"

    def design(self, setup: Setup) -> Design:
        points = across_box(setup.model)
        stable = slowest_decay(points, None) > 0
        notes = (confirm_stable(points, None),) if stable else ()
        return Design(
            self, setup.model, Observer(), setup.start, setup.stepping, "local" if stable else "none", notes=notes
        )

    def decay(self, design: Design) -> Decay:
        rate = slowest_decay(across_box(design.model), None)
        return Decay(rate, rate)

    def verify(self, design: Design) -> list[str]:
        if design.guarantee == "local":
            return [confirm_stable(across_box(design.model), None)]
        return super().verify(design)
