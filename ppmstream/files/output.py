"""Writing allocations and problems."""

import json
import re
from pathlib import Path

from ppmstream.files.grids.grid import as_cell
from ppmstream.files.plan_workbook import workbook_of
from ppmstream.solver.problem import InputError, Problem, is_number
from ppmstream.solver.result import Allocation
from ppmstream.stream.client import PublishedAllocation
from ppmstream.stream.protocol import Fields, codec, inbound

_NEEDS_QUOTES = re.compile(r'[,";\t\n\r\v\f\x1c-\x1e\x85\u2028\u2029]|^ | $')
_RESULT_FIELDS = (
    *("status", "objective", "lower_bound", "gap", "prices", "load", "overload", "unmet"),
    *("sweeps", "seconds", "warm", "moved", "switching_cost", "filtered", "shortage_price"),
    *("bottleneck", "load_cost", "underload", "resource_load", "resource_prices"),
)


def result_fields(allocation: Allocation | PublishedAllocation, is_gain: bool = False) -> Fields:
    """Every field of an allocation but its flow. If the costs were gains, those have their sign."""
    fields = {name: getattr(allocation, name) for name in _RESULT_FIELDS}
    if is_gain:
        gain = 0.0 - allocation.objective
        fields |= {"objective": gain, "upper_bound": 0.0 - fields.pop("lower_bound")}
    return fields


def as_json(fields: Fields) -> str:
    return codec.encode(fields, as_json=True).decode()


def check_output(path: Path, suffixes: tuple[str, ...], *inputs: Path | None) -> None:
    """Refuse before the work is done, and never write over an input."""
    if path.suffix.lower() not in suffixes:
        raise InputError(f"{path}: the name must end in {' or '.join(suffixes)}")
    if not path.parent.is_dir():
        raise InputError(f"{path}: there is no folder {path.parent}")
    if path.exists() and any(other and other.exists() and path.samefile(other) for other in inputs):
        raise InputError(f"{path}: this is an input too; choose another name")


def allocation_file(path: Path, allocation: Allocation, is_gain: bool) -> bytes:
    """In the format that the path's ending names."""
    if path.suffix.lower() == ".xlsx":
        return workbook_of(path, allocation, is_gain)
    providers, connections = allocation.providers, allocation.connections
    columns = (column.tolist() for column in allocation.nonzero())
    flows = [(providers[i], connections[j], amount) for i, j, amount in zip(*columns, strict=True)]
    header = "provider", "connection", "amount"
    if path.suffix.lower() == ".csv":
        rows = (f"{_quoted(i)},{_quoted(j)},{repr(x).removesuffix('.0')}\n" for i, j, x in flows)
        return "".join([",".join(header), "\n", *rows]).encode(errors="backslashreplace")
    fields = {"v": codec.VERSION, **result_fields(allocation, is_gain)}
    fields |= {"providers": providers, "connections": connections}
    named = [dict(zip(header, flow, strict=True)) for flow in flows]
    text = json.dumps(codec.plain(fields) | {"flows": named}, ensure_ascii=False, indent=1)
    return text.encode(errors="backslashreplace")


def _quoted(name: str) -> str:
    """Readers cut at more line breaks than the csv module quotes, and take a bare 007 for 7."""
    cell = as_cell(name)
    is_plain = is_number(cell) or not (cell[0] in "0123456789." or _NEEDS_QUOTES.search(cell))
    return cell if is_plain else '"' + cell.replace('"', '""') + '"'


def problem_file(problem: Problem, extra: Fields) -> bytes:
    return as_json(inbound.versioned(extra | inbound.problem_fields(problem))).encode()
