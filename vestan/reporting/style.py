"""One look for every figure, in colours that are safe for colour-blind readers."""

import math
import textwrap

from matplotlib.axes import Axes
from matplotlib.figure import Figure

# From Okabe and Ito's palette.
BLUE, ORANGE, GREEN, PINK, VERMILION = "#0072B2", "#E69F00", "#009E73", "#CC79A7", "#D55E00"
BAND = "#E3E3E3"


def literal(text: str) -> str:
    """Text from a user, which Matplotlib must not read as mathematics."""
    return text.replace("$", r"\$")


def panels(
    count: int, caption: str, size: tuple[float, float] = (2.5, 1.9), columns: int = 4
) -> tuple[Figure, list[Axes]]:
    """A grid of axes under a caption. No pyplot, so it needs no display and keeps no state."""
    rows = math.ceil(count / columns)
    width = size[0] * columns
    lines = textwrap.wrap(literal(caption), int(12.5 * width))
    figure = Figure((width, size[1] * rows + 0.5 + 0.2 * len(lines)), dpi=130, layout="constrained")
    figure.suptitle("\n".join(lines), fontsize=10, x=0.01, ha="left")
    axes = [figure.add_subplot(rows, columns, number + 1) for number in range(count)]
    for each in axes:
        each.spines[["top", "right"]].set_visible(False)
        each.tick_params(labelsize=8)
    return figure, axes
