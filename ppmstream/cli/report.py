"""Results, on standard output."""

from ppmstream.files.output import as_json, result_fields
from ppmstream.solver.result import Allocation
from ppmstream.stream.client import PublishedAllocation
from ppmstream.stream.protocol import Fields


def printable(text: str) -> str:
    """Names come from files and messages, and must not steer the terminal."""
    return (
        text
        if text.isprintable()
        else "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)
    )


def show(allocation: Allocation | PublishedAllocation, label: Fields, is_json: bool) -> None:
    """One line, which starts with `label`."""
    fields = label | result_fields(allocation)
    if isinstance(allocation, PublishedAllocation):
        fields["stale"] = allocation.stale
    if is_json:
        print(as_json(fields), flush=True)
        return
    parts = [
        f"k={value}" if key == "k" else str(value)
        for key, value in label.items()
        if key in ("network", "k")
    ]
    parts += [
        f"{allocation.status}{', stale' * fields.get('stale', False)}",
        f"objective {allocation.objective:.12g}",
        f"gap {allocation.gap:.1e}",
    ]
    parts += [
        f"{name} {total:.6g}" for name in ("unmet", "overload") if (total := fields[name].sum())
    ]
    parts += [f"moved {allocation.moved:.6g}"] * allocation.warm
    parts += [f"{1000 * allocation.seconds:.2f} ms {'warm' if allocation.warm else 'cold'}"]
    parts += [f"bottleneck: {allocation.bottleneck}"] if allocation.bottleneck else []
    print(printable("  ".join(parts)), flush=True)
