"""Methods ``batch``, ``batch-robust`` and ``batch-luenberger``: a batch culture's biomass from its gas."""

from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import Field

from ...models.errors import InputError
from ...models.schema import Count, Number, Positive, memoised
from ...observers.batch import MAX_NODES, AsymptoticObserver, BatchObserver, LuenbergerObserver, Rule
from ...observers.observer import Observer
from ..method import Design, Method, Span
from ..proof.exact import round_down
from ..proof.kinetics import Culture, ratio, same
from ..setup import Setup


class Batch(Method):
    """x̂ = y(0)/μ(v/Y) + v, where v is the biomass grown so far. It is exact once the substrate is used up.

    The growth law μ, the yield Y, the gas factor, and whether the sensor is a flow or a counter come from the model.
    """

    name: ClassVar[str] = "batch"
    observer_type: ClassVar[type[Observer]] = AsymptoticObserver
    takes_events: ClassVar[bool] = False

    biomass: str
    substrate: str

    def design(self, setup: Setup) -> Design:
        return self._design(self, setup, AsymptoticObserver(**self._structure(setup)))

    def _structure(self, setup: Setup) -> dict[str, Any]:
        return dict(_read_structure(setup, self.name, self.biomass, self.substrate))

    def _design(self, settings: Method, setup: Setup, observer: BatchObserver) -> Design:
        sensor = "a cumulative counter" if observer.counter else "a flow"
        note = (
            f"Read from the model: a yield of {observer.biomass_yield:.4g}, and {sensor} of {observer.gas_factor:.4g} "
            "per unit of biomass grown. The estimates become right as the substrate runs out."
        )
        return Design(settings, setup.model, observer, setup.start, setup.stepping.replace(stiff=False), notes=(note,))


class BatchRobust(Batch):
    """`Batch` with its first reading replaced by a window of length ``T``, integrated over ``N`` nodes.

    The ``rule`` "rectangle" is the paper's, with an error of order T/N; "midpoint" and "gauss" are of higher order.
    """

    name: ClassVar[str] = "batch-robust"

    T: Positive | None = None
    N: Annotated[Count, Field(le=MAX_NODES)] | None = None
    rule: Rule = "rectangle"

    def design(self, setup: Setup) -> Design:
        structure = self._structure(setup)
        window, nodes = self.T or round_down(0.3 / _peak(setup, structure)[1], 2), self.N or 50
        observer = AsymptoticObserver(**structure, window=window, nodes=nodes, rule=self.rule)
        return self._design(self.replace(T=window, N=nodes), setup, observer)

    def search_space(self, setup: Setup) -> dict[str, Span]:
        longest = setup.duration / 2 if setup.duration else 4 / _peak(setup, self._structure(setup))[1]
        return {"T": Span(min(longest / 10, 2 * setup.stepping.sample_time), longest), "N": Span(1, 400, whole=True)}


class BatchLuenberger(Batch):
    """The Luenberger observer that Dochain and Rapaport compare with. It keeps a bias, for the gas stops."""

    name: ClassVar[str] = "batch-luenberger"
    observer_type: ClassVar[type[Observer]] = LuenbergerObserver
    takes_events: ClassVar[bool] = False

    G1: Number | None = None
    G2: Annotated[Number, Field(lt=0)] | None = None

    def design(self, setup: Setup) -> Design:
        structure = self._structure(setup)
        peak, fastest = _peak(setup, structure)
        gains: dict[str, Any] = {
            "G1": 20.0 if self.G1 is None else self.G1,
            "G2": self.G2 or -float(f"{20 * fastest:.2g}"),
        }
        return self._design(self.replace(**gains), setup, LuenbergerObserver(**structure, **gains, peak=peak))

    def search_space(self, setup: Setup) -> dict[str, Span]:
        fastest = _peak(setup, self._structure(setup))[1]
        return {"G1": Span(0.5, 200), "G2": Span(-100 * fastest, -fastest, log=False)}


def _peak(setup: Setup, structure: dict[str, Any]) -> tuple[float, float]:
    """Where μ first stops rising, and its value there."""
    model = setup.model
    grid = model.states[structure["substrate"]].range[1] * np.geomspace(1e-5, 1e3, 2000)
    values = np.nan_to_num(BatchObserver(**structure).growth(model)(grid[None]).full().ravel())
    k = int(np.argmax(np.append(np.diff(values) < 0, True)))
    return float(grid[k]), float(values[k])


@memoised
def _read_structure(setup: Setup, method: str, biomass: str, substrate: str) -> dict[str, Any]:
    culture = Culture(setup.model, method, biomass, substrate)
    X, S, growth = culture.X, culture.S, culture.rates[:, culture.X]
    if clash := {"final_biomass", "initial_substrate"} & {*setup.model.variables, *setup.model.outputs}:
        raise InputError(f"{clash.pop()} is the name of one of this method's estimates. Rename it in the model")
    elsewhere = np.roll(culture.x, 1, axis=0)
    elsewhere[:, S] = culture.x[:, S]
    specific = culture.at(elsewhere, np.roll(culture.u, 1, axis=0))[0][:, X] / elsewhere[:, X]
    culture.require(
        same(specific, growth / culture.x[:, X]),
        f"the rate of {biomass} is not μ({substrate})·{biomass}; it also depends on an input or another state",
    )
    uptake = ratio(culture.rates[:, S], growth)
    culture.require(
        uptake is not None and uptake < 0,
        f"the rate of {substrate} is not a negative constant times that of {biomass}, as it is in a batch with no "
        "feed, decay or maintenance. For a continuous culture, use bounded-error or ekf",
    )
    starved = culture.at(culture.moved({S: 0}), culture.u)[0][:, X]
    culture.require(
        bool(np.abs(starved).max() <= 1e-9 * np.abs(growth).max()), f"growth does not stop at {substrate} = 0"
    )
    flow, counter = ratio(culture.y, growth), ratio((culture.C * culture.rates).sum(axis=1), growth)
    culture.require(
        bool(flow or counter), "the output is neither a constant times the growth (a flow) nor its integral (a counter)"
    )
    names = {"biomass": biomass, "substrate": substrate}
    return names | {"biomass_yield": -1 / (uptake or -1), "gas_factor": flow or counter, "counter": not flow}
