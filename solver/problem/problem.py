"""A transportation problem."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ppmstream.solver.compute import Flags, Floats, Ints, read_only
from ppmstream.solver.problem import checks, display, frames, labels, members
from ppmstream.solver.problem.checks import InputError
from ppmstream.solver.problem.definition import CostFunction, Definition, check_bounded
from ppmstream.solver.problem.fields import AMOUNTS, FIELDS, LINK, PROBLEM_FIELDS, Kind, Role
from ppmstream.solver.problem.layout import Layout
from ppmstream.solver.problem.names import Names

Amounts = ArrayLike | Mapping[Any, float]
PerLink = ArrayLike | Mapping[Any, Mapping[Any, float | None]]
_BESIDE_AMOUNTS = [name for name in PROBLEM_FIELDS if name not in AMOUNTS.values()]


class Problem:
    """Providers, connections and the links between them. Immutable.

    Build one with `from_matrix`, `from_links` or `from_frame`. An amount `x` on a link costs
    `cost * x + discount * x / sqrt(1 + x) + congestion * x**2`.
    """

    def __init__(self, definition: Definition) -> None:
        self._definition = definition

    @staticmethod
    def from_matrix(
        cost: PerLink,
        capacity: Amounts,
        demand: Amounts,
        limit: PerLink | None = None,
        providers: Iterable[str] | None = None,
        connections: Iterable[str] | None = None,
        *,
        discount: PerLink | None = None,
        congestion: PerLink | None = None,
        function: CostFunction | None = None,
        priority: Amounts | None = None,
        pin: Mapping[Any, str | int | None] | None = None,
        drained: Amounts | None = None,
    ) -> "Problem":
        """Providers in rows. Link `i * n + j` joins provider `i` and connection `j`.

        A sparse matrix gives a problem in link form, with a link for each entry that it stores.
        """
        given = locals()
        names = (
            members.of_matrix("provider", providers, capacity, cost),
            members.of_matrix("connection", connections, demand, cost),
        )
        arrays, shape = _amounts(names, capacity, demand), (names[0].count, names[1].count)
        values = {name: given[name] for name in _BESIDE_AMOUNTS}
        if labels.is_sparse(cost):
            tails, heads, values["cost"] = labels.entries("cost", cost, shape)
            layout = Layout.of_links(*names, tails, heads)
            return _complete(layout, arrays, values, function)
        if not (isinstance(cost, Mapping) or checks.is_pandas(cost)):
            # Before the layout, so that a mistake in a shape is not reported as a size.
            values["cost"] = checks.shaped("cost", cost, shape)
        return _complete(Layout.matrix(*names), arrays, values, function)

    @staticmethod
    def from_links(
        provider: ArrayLike,
        connection: ArrayLike,
        cost: PerLink,
        capacity: Amounts,
        demand: Amounts,
        limit: PerLink | None = None,
        providers: Iterable[str] | None = None,
        connections: Iterable[str] | None = None,
        *,
        discount: PerLink | None = None,
        congestion: PerLink | None = None,
        function: CostFunction | None = None,
        priority: Amounts | None = None,
        pin: Mapping[Any, str | int | None] | None = None,
        drained: Amounts | None = None,
    ) -> "Problem":
        """One entry per link, in any order, with its ends by name or by index.

        Links are numbered as given.
        """
        given = locals()
        first, tails = members.of_links("provider", providers, capacity, provider)
        second, heads = members.of_links("connection", connections, demand, connection)
        arrays = _amounts(names := (first, second), capacity, demand)
        if tails.size != heads.size:
            raise InputError(f"provider has {tails.size} entries and connection has {heads.size}")
        if twice := checks.first_repeat(heads * names[0].count + tails):
            pair = names[0].name(tails[twice[0]]), names[1].name(heads[twice[0]])
            raise InputError(
                "duplicate links: "
                f"{twice[0]} and {twice[1]} both join provider {pair[0]} and connection {pair[1]}"
            )
        values = {name: given[name] for name in _BESIDE_AMOUNTS}
        return _complete(Layout.of_links(*names, tails, heads), arrays, values, function)

    @staticmethod
    def from_frame(
        cost: Any, capacity: Amounts, demand: Amounts, limit: Any = None, **fields: Any
    ) -> "Problem":
        """From pandas, with names from the labels. `cost` is a matrix or a link list.

        The other `fields` are the keywords of `from_matrix`.
        """
        given = frames.arguments_of(cost, capacity, demand, limit) | fields
        return Problem.from_links(**given) if "provider" in given else Problem.from_matrix(**given)

    @property
    def cost(self) -> Floats:
        return self._per_link(self._definition.arrays["cost"])

    @property
    def limit(self) -> Floats:
        return self._per_link(self._definition.arrays["limit"])

    @property
    def discount(self) -> Floats | None:
        values = self._definition.arrays.get("discount")
        return None if values is None else self._per_link(values)

    @property
    def congestion(self) -> Floats | None:
        values = self._definition.arrays.get("congestion")
        return None if values is None else self._per_link(values)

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
    def priority(self) -> Ints:
        """Per connection. In a shortage, a higher one is served first."""
        arrays = self._definition.arrays
        return read_only(arrays.get("priority", 0 * arrays["demand"]).astype(np.int64))

    @property
    def drained(self) -> Flags:
        """Per provider: whether it serves nothing, whatever its capacity."""
        arrays = self._definition.arrays
        return read_only(arrays.get("drained", np.zeros(arrays["capacity"].size)) > 0)

    @property
    def pin(self) -> dict[str, str]:
        """The only provider of each pinned connection, by name."""
        return dict(self._definition.pins)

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

    def _repr_html_(self) -> str:
        return display.paragraph(repr(self)[1:-1]) + display.problem(self._definition)

    def _per_link(self, values: np.ndarray[Any, Any]) -> np.ndarray[Any, Any]:
        return read_only(self._definition.layout.as_given(values))


def definition_of(problem: object) -> Definition:
    """The way in for the rest of ppmstream."""
    if not isinstance(problem, Problem):
        raise InputError(
            "problem must be a Problem; build one with from_matrix, from_links or read_problem"
        )
    return problem._definition  # noqa: SLF001


def _amounts(names: tuple[Names, Names], capacity: Amounts, demand: Amounts) -> dict[str, Floats]:
    given = zip(names, (capacity, demand), strict=True)
    return {AMOUNTS[own.kind]: members.amounts_of(own, amounts) for own, amounts in given}


def _complete(
    layout: Layout,
    arrays: dict[str, Floats],
    values: Mapping[str, Any],
    function: CostFunction | None,
) -> Problem:
    if function is not None and not isinstance(function, CostFunction):
        raise InputError("function must be a CostFunction")
    pins = {}
    for name, given in values.items():
        field = FIELDS[name]
        if given is None and field.role is not Role.BASIC:
            continue
        if field.kind is Kind.PROVIDER_NAME:
            pins = _pins(layout, given)
        elif field.by == LINK:
            aligned = labels.per_link(name, given, layout)
            array = checks.shaped(name, aligned, layout.shape, scalar=name != "cost")
            arrays[name] = layout.as_stored(checks.checked(name, array))
        elif ((own := _by_member(name, layout.side(field.by), given)) != field.default).any():
            arrays[name] = own
    definition = Definition(layout, arrays, function, pins)
    check_bounded(definition)
    return Problem(definition)


def _by_member(name: str, names: Names, given: Any) -> Floats:
    """Those that a mapping leaves out get the default."""
    if isinstance(given, Mapping):
        by_name, given = given, [FIELDS[name].default] * names.count
        for key, value in by_name.items():
            given[names.find(name, key)] = value
    given = labels.per_member(name, given, names)
    return checks.checked(name, checks.shaped(name, given, (names.count,), scalar=True))


def _pins(layout: Layout, given: Any) -> dict[str, str]:
    if not isinstance(given, Mapping):
        raise InputError("pin must map connections to providers")
    providers, connections = layout.providers, layout.connections
    return {
        connections.name(connections.find("pin", key)): providers.name(providers.find("pin", value))
        for key, value in given.items()
        if value is not None
    }
