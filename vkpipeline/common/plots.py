"""The shared style of all plots, and a helper that saves a figure without needing a display."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib import rcsetup
from matplotlib.figure import Figure

from vkpipeline.common.atomic import replacing

# Okabe and Ito's palette, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_STYLE: Any = {
    "axes.prop_cycle": rcsetup.cycler(color=COLOURS),
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "grid.alpha": 0.3,
    "legend.frameon": False,
    "date.converter": "concise",
}


def literal(text: str) -> str:
    """Escape dollar signs in a label, so that matplotlib does not read the text as a formula."""
    return text.replace("$", r"\$")


@contextmanager
def figure(
    path: Path, width_in: float = 10, height_in: float = 4, title: str | None = None
) -> Iterator[Figure]:
    """Yield a figure to draw on, and save it to `path` atomically when the block ends."""
    with matplotlib.rc_context(_STYLE):
        drawing = Figure((width_in, height_in), dpi=100, layout="constrained")
        if title:
            drawing.suptitle(literal(title))
        yield drawing
        with replacing(path) as scratch:
            drawing.savefig(scratch)
