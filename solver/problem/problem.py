"""A transportation problem."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ppmstream.solver.compute import Flags, Floats, Ints, read_only
from ppmstream.solver.problem import checks, display, frames, labels, members, tables
from ppmstream.solver.problem.checks import InputError
from ppmstream.solver.problem.definition import (
    CostFunction,
    Definition,
    check_bounded,
    check_minimums,
)
from ppmstream.solver.problem.fields import (
    AMOUNTS,
    CONNECTION,
    CONNECTION_USE,
    FIELDS,
    LINK,
    LINK_USE,
    PROBLEM_FIELDS,
    PROVIDER,
    RESOURCES,
    USE,
    Kind,
    Role,
    public_name,
    resources_in,
)
from ppmstream.solver.problem.layout import Layout
from ppmstream.solver.problem.names import Names
from ppmstream.solver.problem.resources import SAID, by_resource, check_known, decided, one_number
from ppmstream.solver.problem.tiers import for_every_provider, tier_lists

Amounts = ArrayLike | Mapping[Any, float]
PerLink = ArrayLike | Mapping[Any, Mapping[Any, float | None]]
Tiers = ArrayLike | Mapping[Any, ArrayLike]
_BESIDE_AMOUNTS = [name for name in (*PROBLEM_FIELDS, *SAID) if name not in AMOUNTS.values()]


class Problem:
    """Providers, connections and the links between them. Immutable.

    Build one with `from_tables`, `from_matrix`, `from_links` or `from_frame`. An amount `x` on a
    link costs `cost * x + discount * x / sqrt(1 + x) + congestion * x**2`.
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
        min_load: Amounts | None = None,
        tiers: Tiers | None = None,
        resources: Mapping[str, Amounts] | None = None,
        use: Mapping[str, Amounts | PerLink] | None = None,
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
        min_load: Amounts | None = None,
        tiers: Tiers | None = None,
        resources: Mapping[str, Amounts] | None = None,
        use: Mapping[str, Amounts | PerLink] | None = None,
    ) -> "Problem":
        """One entry per link, in any order, with its ends by name or by index.

        Links are numbered as given.
        """
        given = locals()
        first, tails = members.of_links("provider", providers, capacity, provider)
        second, heads = members.of_links("connection", connections, demand, connection)
        arrays = _amounts(names := (first, second), capacity, demand)
        first.link_rows = next((x.index for x in (provider, cost) if checks.is_pandas(x)), None)  # type: ignore[union-attr]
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
        return built(frames.arguments_of(cost, capacity, demand, limit) | fields)

    @staticmethod
    def from_tables(
        providers: Any,
        connections: Any,
        links: Any = None,
        columns: tables.Columns | None = None,
        nearest: int | None = None,
        max_distance: float | None = None,
    ) -> "Problem":
        """From frames or lists of records, whose rows are matched by id.

        `columns` maps a field to its heading, or to several where the tables differ. With no
        `links`, the costs are distances, to the `nearest` providers within `max_distance`.
        """
        given = {PROVIDER: providers, CONNECTION: connections}
        joined = tables.join(
            {side: tables.GivenTable(f"{side}s", own) for side, own in given.items()},
            None if links is None else tables.GivenTable("links", links),
            tables.read_columns(columns),
            tables.Vicinity(nearest, max_distance),
        )
        tables.log_taken(joined.told)
        arguments = joined.arguments
        for side, own in joined.sides.items():
            arguments[f"{side}s"] = own.names or range(own.count)
        problem = built(arguments)
        for side in given:
            definition_of(problem).layout.side(side).ids = tables.ids_of(joined, side)
        return problem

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
    def min_load(self) -> Floats:
        arrays = self._definition.arrays
        return read_only(arrays.get("min_load", np.zeros(arrays["capacity"].size)))

    @property
    def tiers(self) -> dict[str, list[tuple[float, float]]]:
        """By name, of the providers that have any."""
        by_provider = zip(self.providers, self._definition.arrays.get("tiers", ()), strict=False)
        return {name: list(own.pairs) for name, own in by_provider if own}

    @property
    def resources(self) -> dict[str, Floats]:
        """What each provider has of each."""
        definition = self._definition
        return {
            own: read_only(definition.arrays[f"{RESOURCES}.{own}"]) for own in definition.resources
        }

    @property
    def use(self) -> dict[str, Floats]:
        """Of each resource: by connection, or in the shape of `cost` if it was given by link."""
        layout, arrays, found = self._definition.layout, self._definition.arrays, {}
        for name in self._definition.resources:
            own = arrays.get(f"{CONNECTION_USE}.{name}", np.zeros(layout.connections.count))
            by_link = arrays.get(f"{LINK_USE}.{name}")
            if by_link is None:
                found[name] = read_only(own)
            else:
                found[name] = self._per_link(by_link + own[layout.ends()[1]])
        return found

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


def built(arguments: Mapping[str, Any]) -> Problem:
    """In link form if the arguments have the links' ends."""
    return (Problem.from_links if PROVIDER in arguments else Problem.from_matrix)(**arguments)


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
    values, defaults = _with_resources(layout, values)
    for name, given in values.items():
        field = FIELDS[name]
        if given is None and field.role not in (Role.BASIC, Role.RESOURCE):
            continue
        if field.kind is Kind.PROVIDER_NAME:
            pins = _pins(layout, given)
        elif field.by == LINK:
            aligned = labels.per_link(name, given, layout)
            array = checks.shaped(name, aligned, layout.shape, scalar=name != "cost")
            arrays[name] = layout.as_stored(checks.checked(name, array))
        else:
            own = _by_member(name, layout.side(field.by), given)
            if field.role is Role.RESOURCE or (own != field.default).any():
                arrays[name] = own
    if "min_load" in arrays:
        check_minimums(arrays["min_load"], arrays["capacity"], layout.providers.name)
    definition = Definition(layout, arrays, function, pins, defaults)
    check_bounded(definition)
    return Problem(definition)


def _with_resources(
    layout: Layout, given: Mapping[str, Any]
) -> tuple[dict[str, Any], dict[str, float]]:
    """With a field for each resource and side. Also gives what newcomers get."""
    values, defaults = {name: own for name, own in given.items() if name not in SAID}, {}
    for key in (key for key in SAID if given[key] is not None):
        for name, own, is_default in by_resource(key, given[key]):
            if is_default:
                defaults[name] = one_number(name, own)
                if key == RESOURCES:
                    values.setdefault(name, own)
            elif name.startswith(f"{USE}."):
                values[decided(name, len(own), layout.connections.count, layout.shape)] = own
            else:
                values[name] = own
    check_known([*values, *defaults], resources_in(values))
    return values, defaults


def _by_member(name: str, names: Names, given: Any) -> Floats:
    """Those that a mapping leaves out get the default."""
    field = FIELDS[name]
    if field.kind is Kind.TIERS and checks.is_pandas(given):
        given = dict(zip(labels.texts(given.index), given, strict=True))
    if is_mapping := isinstance(given, Mapping):
        by_name, given = given, [field.default] * names.count
        for key, value in by_name.items():
            given[names.find(public_name(name), key)] = value
    if field.kind is Kind.TIERS:
        read = tier_lists if is_mapping else for_every_provider
        own = read(given, lambda k: names.name(k) if k < names.count else k)
        return checks.shaped(name, own, (names.count,), scalar=True).copy()
    given = checks.shaped(name, labels.per_member(name, given, names), (names.count,), scalar=True)
    is_named = field.role in (Role.LOAD, Role.RESOURCE)
    place = (lambda k: f"{public_name(name)} of {field.by} {names.name(k)}") if is_named else None
    return checks.checked(name, given, place=place)


def _pins(layout: Layout, given: Any) -> dict[str, str]:
    if not isinstance(given, Mapping):
        raise InputError("pin must map connections to providers")
    providers, connections = layout.providers, layout.connections
    return {
        connections.name(connections.find("pin", key)): providers.name(providers.find("pin", value))
        for key, value in given.items()
        if value is not None
    }
