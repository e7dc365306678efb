"""A transportation problem."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ppmstream.solver.compute import Floats, Ints, read_only
from ppmstream.solver.problem import checks
from ppmstream.solver.problem.checks import InputError
from ppmstream.solver.problem.definition import CostFunction, Definition, check_bounded
from ppmstream.solver.problem.layout import Layout
from ppmstream.solver.problem.names import Names


class Problem:
    """Providers, connections and the links between them. Immutable.

    Build one with `from_matrix` or `from_links`. An amount `x` on a link costs
    `cost * x + discount * x / sqrt(1 + x) + congestion * x**2`.
    """

    def __init__(self, definition: Definition) -> None:
        self._definition = definition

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
        if twice := checks.first_repeat(heads * names[0].count + tails):
            pair = names[0].name(tails[twice[0]]), names[1].name(heads[twice[0]])
            raise InputError(
                "duplicate links: "
                f"{twice[0]} and {twice[1]} both join provider {pair[0]} and connection {pair[1]}"
            )
        values = {"cost": cost, "limit": limit, "discount": discount, "congestion": congestion}
        return _complete(Layout.of_links(*names, tails, heads), arrays, values, function)

    @property
    def cost(self) -> Floats:
        return self._per_link(self._definition.arrays["cost"])

    @property
    def limit(self) -> Floats:
        return self._per_link(self._definition.arrays["limit"])

    @property
    def discount(self) -> Floats | None:
        return (
            self._per_link(self._definition.arrays["discount"])
            if "discount" in self._definition.arrays
            else None
        )

    @property
    def congestion(self) -> Floats | None:
        return (
            self._per_link(self._definition.arrays["congestion"])
            if "congestion" in self._definition.arrays
            else None
        )

    @property
    def function(self) -> CostFunction | None:
        return self._definition.function

    @property
    def capacity(self) -> Floats:
        return read_only(self._definition.arrays["capacity"])

    @property
    def demand(self) -> Floats:
        return read_only(self._definition.arrays["demand"])

    @property
    def provider(self) -> Ints:
        """The provider of each link, in the shape of `cost`."""
        return self._per_link(self._definition.layout.ends()[0])

    @property
    def connection(self) -> Ints:
        """The connection of each link, in the shape of `cost`."""
        return self._per_link(self._definition.layout.ends()[1])

    @property
    def providers(self) -> tuple[str, ...]:
        """Names; "0", "1" and so on if none were given."""
        return self._definition.layout.providers.all

    @property
    def connections(self) -> tuple[str, ...]:
        return self._definition.layout.connections.all

    def __repr__(self) -> str:
        m, n = self._definition.layout.providers.count, self._definition.layout.connections.count
        return f"<Problem: {m} providers, {n} connections, {self._definition.layout.size} links>"

    def _per_link(self, values: np.ndarray[Any, Any]) -> np.ndarray[Any, Any]:
        return read_only(self._definition.layout.as_given(values))


def definition_of(problem: object) -> Definition:
    """The way in for the rest of ppmstream."""
    if not isinstance(problem, Problem):
        raise InputError(
            "problem must be a Problem; build one with from_matrix, from_links or read_problem"
        )
    return problem._definition  # noqa: SLF001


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
    definition = Definition(layout, arrays, function)
    check_bounded(definition)
    return Problem(definition)
