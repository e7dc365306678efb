"""What all plots share. matplotlib is loaded only when one is drawn."""

import io
from pathlib import Path
from typing import Any

from ppmstream.extras import require
from ppmstream.solver.problem import InputError

# Okabe and Ito's, which colour-blind readers can tell apart, ordered to differ in grey too.
COLOURS = ("#000000", "#E69F00", "#0072B2", "#CC79A7", "#009E73", "#56B4E9", "#D55E00")
MARKERS = ("o", "s", "^", "D", "v", "P", "X", "*", "<")
_DOTS_PER_INCH = 150


def new_figure(width: float, height: float) -> Any:
    """In inches. It opens no window."""
    return require("matplotlib.figure", "plot").Figure((width, height), layout="constrained")


def as_image(figure: Any, path: Path) -> bytes:
    """In the format that the path's ending names; with none, PNG."""
    kind = path.suffix.lower().removeprefix(".") or "png"
    if kind not in figure.canvas.get_supported_filetypes():
        raise InputError(f"{path}: the name of a plot must end in .png, .pdf or .svg")
    # Journals refuse the fonts that matplotlib embeds by default.
    with require("matplotlib", "plot").rc_context({"pdf.fonttype": 42, "ps.fonttype": 42}):
        figure.savefig(image := io.BytesIO(), format=kind, dpi=_DOTS_PER_INCH)
    return image.getvalue()
