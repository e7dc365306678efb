"""A transportation problem."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from solver import checks
from solver.checks import InputError
from solver.flows import Sums
from solver.kernels.arrays import Data, Floats, Ints
from solver.layout import Layout, Names

# The fields with one value per link, and the value of a link that was given none.
LINK_FIELDS = {"cost": np.inf, "limit": np.inf, "discount": 0.0, "congestion": 0.0}


@dataclass(frozen=True)
class CostFunction:
    """A differentiable function of the whole flow, added to the cost.

    Both callables get the flow in the shape in which `cost` was given. Only a function declared
    `convex` has a lower bound, and so can be solved to `optimal`.
    """

    value: Callable[[Floats], float]
    gradient: Callable[[Floats], ArrayLike]
    convex: bool = False


class Problem:
    """Providers, connections and the links between them. Immutable.

    Build one with `from_matrix` or `from_links`. An amount `x` on a link costs
    `cost * x + discount * x / sqrt(1 + x) + congestion * x**2`.
    """

    def __init__(
        self, layout: Layout, arrays: Mapping[str, Floats], function: CostFunction | None = None
    ) -> None:
        self._layout, self._arrays, self._function = layout, arrays, function

    @staticmethod
    def from_matrix(
        cost: ArrayLike,
        capacity: ArrayLike,
        demand: ArrayLike,
        limit: ArrayLike | None = None,
        providers: Iterable[str] | None = None,
        connections: Iterable[str] | None = None,
        *,
        discount: ArrayLike | None = None,
        congestion: ArrayLike | None = None,
        function: CostFunction | None = None,
    ) -> "Problem":
        """Providers in rows. Link `i * n + j` joins provider `i` and connection `j`."""
        arrays, names = _ends(capacity, demand, providers, connections)
        values = {"cost": cost, "limit": limit, "discount": discount, "congestion": congestion}
        # Before the layout, so that a mistake in a shape is not reported as a size.
        values["cost"] = checks.shaped("cost", cost, (names[0].count, names[1].count))
        return _complete(Layout.matrix(*names), arrays, values, function)

    @staticmethod
    def from_links(
        provider: ArrayLike,
        connection: ArrayLike,
        cost: ArrayLike,
        capacity: ArrayLike,
        demand: ArrayLike,
        limit: ArrayLike | None = None,
        providers: Iterable[str] | None = None,
        connections: Iterable[str] | None = None,
        *,
        discount: ArrayLike | None = None,
        congestion: ArrayLike | None = None,
        function: CostFunction | None = None,
    ) -> "Problem":
        """One entry per link, in any order. Links are numbered as given."""
        arrays, names = _ends(capacity, demand, providers, connections)
        tails = checks.indices("provider", provider, names[0].count)
        heads = checks.indices("connection", connection, names[1].count)
        if tails.size != heads.size:
            raise InputError(f"provider has {tails.size} entries and connection has {heads.size}")
        values = {"cost": cost, "limit": limit, "discount": discount, "congestion": congestion}
        return _complete(Layout.of_links(*names, tails, heads), arrays, values, function)

    @property
    def cost(self) -> Floats:
        return self._per_link(self._arrays["cost"])

    @property
    def limit(self) -> Floats:
        return self._per_link(self._arrays["limit"])

    @property
    def discount(self) -> Floats | None:
        return self._per_link(self._arrays["discount"]) if "discount" in self._arrays else None

    @property
    def congestion(self) -> Floats | None:
        return self._per_link(self._arrays["congestion"]) if "congestion" in self._arrays else None

    @property
    def function(self) -> CostFunction | None:
        return self._function

    @property
    def capacity(self) -> Floats:
        return read_only(self._arrays["capacity"])

    @property
    def demand(self) -> Floats:
        return read_only(self._arrays["demand"])

    @property
    def provider(self) -> Ints:
        """The provider of each link, in the shape of `cost`."""
        return self._per_link(self._layout.ends()[0])

    @property
    def connection(self) -> Ints:
        """The connection of each link, in the shape of `cost`."""
        return self._per_link(self._layout.ends()[1])

    @property
    def providers(self) -> tuple[str, ...]:
        """Names; "0", "1" and so on if none were given."""
        return self._layout.providers.all

    @property
    def connections(self) -> tuple[str, ...]:
        return self._layout.connections.all

    def __repr__(self) -> str:
        m, n = self._layout.providers.count, self._layout.connections.count
        return f"<Problem: {m} providers, {n} connections, {self._layout.size} links>"

    def _per_link(self, values: np.ndarray[Any, Any]) -> np.ndarray[Any, Any]:
        return read_only(self._layout.as_given(values))

    @property
    def _data(self) -> Data:
        arrays = self._arrays
        return self._layout.data(
            arrays["cost"], arrays["limit"], arrays["capacity"], arrays["demand"]
        )

    @property
    def _is_linear(self) -> bool:
        return (
            self._function is None
            and "discount" not in self._arrays
            and "congestion" not in self._arrays
        )


def read_only(values: np.ndarray[Any, Any]) -> np.ndarray[Any, Any]:
    view = values.view()
    view.flags.writeable = False
    return view


def check_bounded(problem: Problem) -> None:
    data = problem._data
    unlimited = data.capacity == np.inf
    if not unlimited.any():
        return
    endless = Sums(data).of_provider(unlimited) & (data.limit == np.inf)
    if problem._function is not None:
        endless &= data.cost < np.inf
        reason = (
            "a cost function needs a finite limit or capacity on every link, but {} has neither"
        )
    else:
        endless &= (data.cost < 0) & (problem._arrays.get("congestion", 0.0) == 0)
        reason = "the problem is unbounded: {} has a negative cost, no limit and no capacity"
    if endless.any():
        raise InputError(reason.format(problem._layout.describe(int(np.argmax(endless)))))


def _ends(
    capacity: ArrayLike,
    demand: ArrayLike,
    providers: Iterable[str] | None,
    connections: Iterable[str] | None,
) -> tuple[dict[str, Floats], tuple[Names, Names]]:
    arrays = {
        "capacity": checks.vector("capacity", capacity),
        "demand": checks.vector("demand", demand),
    }
    return arrays, (
        Names("provider", arrays["capacity"].size, providers),
        Names("connection", arrays["demand"].size, connections),
    )


def _complete(
    layout: Layout,
    arrays: dict[str, Floats],
    values: Mapping[str, Any],
    function: CostFunction | None,
) -> Problem:
    if function is not None and not isinstance(function, CostFunction):
        raise InputError("function must be a CostFunction")
    for field, given in values.items():
        if given is not None or field in ("cost", "limit"):
            array = checks.shaped(field, given, layout.shape, scalar=field != "cost")
            arrays[field] = layout.as_stored(checks.checked(field, array))
    problem = Problem(layout, arrays, function)
    check_bounded(problem)
    return problem
