"""Results, on standard output."""

from ppmstream.files.output import as_json, result_fields
from ppmstream.solver.result import Allocation, Explanation
from ppmstream.stream.client import PublishedAllocation
from ppmstream.stream.protocol import Fields

_SHOWN_LINKS = 20


def printable(text: str) -> str:
    """Names come from files and messages, and must not steer the terminal."""
    return (
        text
        if text.isprintable()
        else "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)
    )


def show(
    allocation: Allocation | PublishedAllocation,
    label: Fields,
    is_json: bool,
    is_gain: bool = False,
) -> None:
    """One line, which starts with `label`."""
    fields = label | result_fields(allocation, is_gain)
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
        f"{'gain' if is_gain else 'objective'} {fields['objective']:.12g}",
        f"gap {allocation.gap:.1e}",
    ]
    parts += [
        f"{name} {total:.6g}"
        for name in ("unmet", "overload", "underload")
        if (total := fields[name].sum())
    ]
    parts += [f"load cost {allocation.load_cost:.6g}"] if allocation.load_cost else []
    parts += [f"{name} {label[name]:.3g}" for name in ("regret", "distance") if name in label]
    parts += [f"moved {allocation.moved:.6g}"] * allocation.warm
    parts += [f"{1000 * allocation.seconds:.2f} ms {'warm' if allocation.warm else 'cold'}"]
    parts += [f"(may be old: {label['state']})"] if label.get("state", "online") != "online" else []
    parts += [f"bottleneck: {allocation.bottleneck}"] if allocation.bottleneck else []
    print(printable("  ".join(parts)), flush=True)


def show_explanation(explanation: Explanation, is_whole: bool) -> None:
    print(printable(str(explanation)))
    links = explanation.links[:_SHOWN_LINKS]
    width = max(map(len, ["provider", *(link.provider for link in links)]))
    print(f"  {'provider':{width}} {'cost':>10} {'price':>10} {'amount':>10} {'must fall':>10}")
    for link in links:
        numbers = " ".join(
            f"{x:10.6g}" for x in (link.cost, link.price, link.amount, link.must_fall)
        )
        print(printable(f"  {link.provider:{width}} {numbers}  {link.barred or ''}").rstrip())
    if is_whole:
        print("  For a whole connection, each fall is a lower bound.")
