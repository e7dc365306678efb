"""Writing allocations and problems."""

import csv
import io
import json
from pathlib import Path

from ppmstream.files.grid import as_cell
from ppmstream.solver.problem import InputError, Problem
from ppmstream.solver.result import Allocation
from ppmstream.stream.client import PublishedAllocation
from ppmstream.stream.protocol import Fields, codec, inbound
from ppmstream.writing import write_files

_RESULT_FIELDS = (
    *("status", "objective", "lower_bound", "gap", "prices", "load", "overload", "unmet"),
    *("sweeps", "seconds", "warm", "moved", "switching_cost", "filtered", "shortage_price"),
    *("bottleneck", "load_cost", "underload", "resource_load", "resource_prices"),
)


def result_fields(allocation: Allocation | PublishedAllocation) -> Fields:
    """Every field of an allocation but its flow."""
    return {name: getattr(allocation, name) for name in _RESULT_FIELDS}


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


def write_allocation(path: Path, allocation: Allocation) -> None:
    providers, connections = allocation.providers, allocation.connections
    columns = (column.tolist() for column in allocation.nonzero())
    flows = [(providers[i], connections[j], amount) for i, j, amount in zip(*columns, strict=True)]
    header = "provider", "connection", "amount"
    text = io.StringIO()
    if path.suffix.lower() == ".csv":
        rows = ((as_cell(i), as_cell(j), repr(amount).removesuffix(".0")) for i, j, amount in flows)
        csv.writer(text, lineterminator="\n").writerows([header, *rows])
    else:
        fields = {"v": codec.VERSION, **result_fields(allocation)}
        fields |= {"providers": providers, "connections": connections}
        named = [dict(zip(header, flow, strict=True)) for flow in flows]
        json.dump(codec.plain(fields) | {"flows": named}, text, ensure_ascii=False, indent=1)
    write_files({path: text.getvalue().encode()})


def problem_file(problem: Problem, extra: Fields) -> bytes:
    return as_json(inbound.versioned(extra | inbound.problem_fields(problem))).encode()
