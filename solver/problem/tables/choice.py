"""Which column of a table holds which field. Where the headings leave that open, it says so."""

from collections.abc import Container, Iterable, Mapping, Sequence

from ppmstream import words
from ppmstream.solver.problem.checks import InputError, brief
from ppmstream.solver.problem.fields import RESOURCES, USE
from ppmstream.solver.problem.tables import headings
from ppmstream.solver.problem.tables.headings import Fit
from ppmstream.solver.problem.tables.table import Table

KEYS = (
    *("provider", "connection", "cost", "limit", "capacity", "demand", "priority", "pin"),
    *("min_load", "lat", "lon", "x", "y"),
)
Columns = Mapping[str, str | Sequence[str] | None]
Wanted = dict[str, list[str]]  # the headings that a caller gave for each field; none for no column
Pairs = Sequence[tuple[str, str]]  # fields and headings
_LISTED = 12  # headings in a message


def read_columns(given: Columns | None) -> Wanted:
    if not isinstance(given, Mapping | None):
        raise InputError('columns must map fields to headings, as in {"cost": "freight"}')
    wanted = {}
    for key, own in (given or {}).items():
        family, _, resource = str(key).partition(".")
        if key not in KEYS and not (resource and family in (USE, RESOURCES)):
            known = ", ".join([*KEYS, "use.NAME", "resources.NAME"])
            raise InputError(f"columns has no key {brief(key)}; choose from {known}")
        listed = own if isinstance(own, list | tuple) else [own]
        wanted[key] = [str(heading) for heading in listed if heading not in (None, "")]
    return wanted


def listed(texts: Iterable[str]) -> str:
    shown = [brief(text) for text in texts]
    more = f" and {len(shown) - _LISTED} more" if len(shown) > _LISTED else ""
    return ", ".join(shown[:_LISTED]) + more


def columns_headed(table: Mapping[int, str], wanted: Iterable[str]) -> list[int]:
    """In the order of what is wanted. Case and punctuation count only if they tell two apart."""
    found = []
    for heading in wanted:
        folded = words.letters(heading) or None
        exact = [k for k, own in table.items() if own == heading]
        found += exact or [k for k, own in table.items() if words.letters(own) == folded]
    return list(dict.fromkeys(found))


class Choice:
    """One table, as its columns are taken one field after another."""

    def __init__(self, table: Table, wanted: Wanted, foreign: Container[str] = ()) -> None:
        """It cannot hold the `foreign` fields, though it may have a column of their heading."""
        self.table = table
        self.wanted = wanted
        self.taken: dict[str, int] = {}
        self._is_of_members = "cost" in foreign
        own = (heading for field in wanted if field not in foreign for heading in wanted[field])
        self._spoken_for = set(columns_headed(table.headings, own))

    @property
    def free(self) -> dict[int, str]:
        used = self._spoken_for.union(self.taken.values())
        return {k: heading for k, heading in self.table.headings.items() if k not in used}

    def named(self, field: str) -> list[int]:
        """The columns that the caller gave for it."""
        return columns_headed(self.table.headings, self.wanted.get(field, ()))

    def take_named(self, field: str) -> None:
        if not (found := self.named(field)):
            return
        heading = self.table.headings[found[0]]
        if list(self.table.headings.values()).count(heading) > 1:
            raise InputError(f"{self.table.name}: two columns are headed {brief(heading)}")
        self.taken[field] = found[0]

    def take_exact(self, field: str, tiers: words.Tiers) -> None:
        """A field that can be done without."""
        if field in self.wanted:
            self.take_named(field)
        elif found := words.clearest(self.free, tiers):
            self.taken[field] = found[0] if len(found) == 1 else self._settle(field, found, None)

    def take_resources(self, *families: str) -> None:
        for field in self.wanted:
            if field.partition(".")[0] in families:
                self.take_named(field)
        for column, heading in self.free.items():
            family, _, resource = heading.partition(".")
            field = f"{family.lower()}.{resource}"
            if resource and family.lower() in families and field not in self.wanted:
                self.taken[field] = column

    def take_coordinates(self, are_needed: bool) -> None:
        """Degrees come before a plane, unless the caller has named a column of the plane."""
        systems = [("lat", "lon"), ("x", "y")]
        if self.wanted.get("x") or self.wanted.get("y"):
            systems.reverse()
        for system in systems:
            found = {field: self.named(field)[:1] or self._coordinates(field) for field in system}
            if all(found.values()) and (are_needed or max(map(len, found.values())) == 1):
                for field, own in found.items():
                    self.taken[field] = own[0] if len(own) == 1 else self._settle(field, own, None)
                return

    def _coordinates(self, field: str) -> list[int]:
        if self.wanted.get(field) == []:
            return []
        return [k for k, heading in self.free.items() if headings.is_coordinate(heading, field)]

    def take_amount(self, field: str, usual: int | None) -> None:
        """The cost, the capacity or the demand. It has always been read from the `usual` column."""
        if field in self.wanted:
            self.take_named(field)
            return
        fits = {k: fit for k, own in self.free.items() if (fit := headings.fit(own, field))}
        # With no column of numbers among them, an exact one is taken, and its cell is blamed.
        fits = {k: fit for k, fit in fits.items() if self.table.has_numbers(k)} or {
            k: fit for k, fit in fits.items() if k == usual
        }
        if not fits:
            return
        rivals = [k for k, fit in fits.items() if fit is Fit.NAMES]
        if not rivals:
            rivals = sorted(fits, key=lambda k: -fits[k])
            rivals += [k for k in self.unexplained() if k not in fits]
        is_settled = len(rivals) == 1 and fits[rivals[0]] > Fit.QUALIFIED
        self.taken[field] = rivals[0] if is_settled else self._settle(field, rivals, usual)

    def unexplained(self) -> list[int]:
        """The columns of numbers whose headings mean nothing here."""
        return [
            k
            for k, heading in self.free.items()
            if not (headings.is_id(heading) or headings.is_row_number(heading))
            and not any(headings.is_coordinate(heading, field) for field in words.COORDINATES)
            and not any(headings.fit(heading, field) is Fit.NAMES for field in headings.TIERS)
            and self.table.has_numbers(k)
        ]

    def _settle(self, field: str, rivals: list[int], usual: int | None) -> int:
        ways = [[(field, self.table.headings[k])] for k in rivals]
        return rivals[self.doubt(field, ways, rivals.index(usual) if usual in rivals else None)]

    def doubt(self, field: str, ways: Sequence[Pairs], usual: int | None) -> int:
        """Refuse, unless such a table has always been read in the `usual` way."""
        texts = [" = ".join(dict.fromkeys(brief(own) for _, own in way)) for way in ways[:_LISTED]]
        if len(set(texts)) < len(texts):
            raise InputError(f"{self.table.name}: two columns are headed {texts[0]}; rename one")
        if usual is None or usual >= _LISTED or not self.table.keeps_usual:
            doubt = f"the {field} may be in {' or in '.join(texts)}"
            raise InputError(f"{self.table.name}: {doubt}; say so with {self.remedies(ways)}")
        others = " or in ".join(text for k, text in enumerate(texts) if k != usual)
        self.table.warn(
            f"the {field} is taken from {texts[usual]}, but may be in {others}; "
            f"say which with {self.remedies(ways)}"
        )
        return usual

    def lack(self, field: str, cure: str = "add one") -> InputError:
        """The error for a field that no column is known to hold."""
        fields, columns = [field], self.unexplained()
        if field in headings.SIDE_TIERS:  # it may be the one that was taken for the other side
            sides = headings.SIDE_TIERS.keys() & self.taken.keys() - self.wanted.keys()
            columns = [*self.free, *(self.taken[side] for side in sides)]
        elif self._is_of_members and self.table.is_file and not self.table.given_as:
            fields.append(words.OPPOSITE[field])  # a sheet may have been taken for the wrong side
        fitting = filter(None, (self.table.headings[k] for k in columns))
        ways = [[(name, own)] for own in fitting for name in fields] or [[(field, "HEADING")]]
        return InputError(
            f"{self.table.name}: it has the columns {listed(self.table.headings.values())}, but "
            f"no {field} column; {cure}, or name it with {self.remedies(ways)}"
        )

    def remedies(self, ways: Sequence[Pairs]) -> str:
        return " or ".join(self.table.remedy(list(dict.fromkeys(way))) for way in ways[:_LISTED])

    def __str__(self) -> str:
        """What was taken for what."""
        table = self.table
        taken = ", ".join(
            f"{field} from {brief(own) if (own := table.headings[k]) else table.column(k)}"
            for field, k in sorted(self.taken.items(), key=lambda item: item[1])
        )
        unused = [own for k, own in table.headings.items() if own and k not in self.taken.values()]
        rest = f"; unused: {listed(unused)}" if unused else ""
        return f"{table.name}, {table.size:,} rows: {taken}{rest}"


def check_found(wanted: Wanted, choices: Sequence[Choice]) -> None:
    """A heading that is in no table is a slip, and must not leave the choice to a guess."""
    for field, own in wanted.items():
        for heading in own:
            if not any(columns_headed(choice.table.headings, [heading]) for choice in choices):
                tables = (
                    f"{c.table.name} has {listed(c.table.headings.values())}" for c in choices
                )
                found = "; ".join(tables) or "there is no list with headings"
                raise InputError(f"there is no column {brief(heading)} for the {field}: {found}")


def check_used(wanted: Wanted, choices: Sequence[Choice]) -> None:
    for field, own in wanted.items():
        if own and not any(choice.taken.get(field) in choice.named(field) for choice in choices):
            table = next(choice.table.name for choice in choices if choice.named(field))
            raise InputError(f"{table}: the {field} cannot be taken from its column {listed(own)}")
