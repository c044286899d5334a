"""The axes of a figure: all of its panels or one alone, and the numbers that each shows."""

import math
import string
import weakref
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from vestan.display import style
from vestan.errors import InputError

Given: TypeAlias = Axes | Sequence[Axes] | Sequence[Sequence[Axes]] | None
Panel: TypeAlias = int | str | None

# When one panel is drawn alone, the others go on a figure that nobody sees.
_UNSEEN = weakref.WeakSet[Axes]()
_NUMBERS = weakref.WeakKeyDictionary[Axes, pd.DataFrame]()


def grid(
    given: Given,
    rows: int,
    columns: int,
    height: float = 2.3,
    width: float = style.WIDTH,
    panel: Panel = None,
) -> np.ndarray:
    """The user's axes, or new ones from pyplot, as rows by columns. `height` is of a row."""
    if panel is not None:
        place = _place(panel, rows * columns)
        axes = Figure().subplots(rows, columns, squeeze=False)
        _UNSEEN.update(axes.flat)
        axes.flat[place] = one(given, height, max(width / columns, 3.5))
        return axes
    if given is None:
        from matplotlib import pyplot

        size = width, 0.3 + rows * height
        made = pyplot.subplots(rows, columns, figsize=size, layout="constrained", squeeze=False)[1]
        given = [style.dressed(ax) for ax in made.flat]
    axes = np.asarray(given, dtype=object)
    if axes.size != rows * columns:
        raise InputError(
            f"This figure needs {rows} by {columns} axes, and was given {axes.size}."
            + " To draw one of its panels, add panel=." * (axes.size == 1)
        )
    return axes.reshape(rows, columns)


def one(given: Given, height: float, width: float = style.WIDTH) -> Axes:
    return grid(given, 1, 1, height, width)[0, 0]


def wrapped(
    given: Given, count: int, columns: int, height: float = 2.1, panel: Panel = None
) -> list[Axes]:
    """So many axes, in rows of at most `columns`."""
    if given is not None or panel is not None:
        return list(grid(given, 1, count, height, panel=panel)[0])
    columns = min(columns, count)
    rows, width = math.ceil(count / columns), min(style.WIDTH, 4.5 * columns)
    axes = list(grid(None, rows, columns, height, width).flat)
    for spare in axes[count:]:
        spare.remove()
    return axes[:count]


def seen(axes: Any) -> list[Axes]:
    return [ax for ax in np.ravel(np.asarray(axes, dtype=object)) if ax not in _UNSEEN]


def shows(ax: Axes, table: pd.DataFrame) -> None:
    _NUMBERS[ax] = table.reset_index(drop=True)


def finished(axes: Any, warning: str, panel: Panel = None) -> Any:
    """Put the warning on the first panel and on all their numbers. Returns what was drawn on."""
    shown = seen(axes)
    style.stamp(shown[0], warning)
    for ax in shown:
        if warning and ax in _NUMBERS:
            _NUMBERS[ax] = _NUMBERS[ax].assign(warning=warning)
    return axes if panel is None else shown[0]


def numbers(axes: Given) -> pd.DataFrame:
    """The numbers that a figure shows.

    Parameters
    ----------
    axes
        What a function of `vestan.figures` returned, or one of those axes.

    Returns
    -------
    DataFrame
        With a first column `panel` if there are several axes, and a last column `warning` if the
        data are simulated or a fit missed its diagnostics.
    """
    given = [ax for ax in seen(axes) if ax is not None]
    parts = {k: _NUMBERS[ax] for k, ax in enumerate(given) if ax in _NUMBERS}
    if not parts:
        raise InputError("vestan has drawn nothing on these axes.")
    table = pd.concat(parts, names=["panel"]).reset_index("panel").reset_index(drop=True)
    return table if len(given) > 1 else table.drop(columns="panel")


def _place(panel: int | str, count: int) -> int:
    letters = list(string.ascii_lowercase[:count])
    if panel not in (*letters, *range(count)):
        raise InputError(
            f"panel is {panel!r}; it must be a letter from a to {letters[-1]}, or a number from 0 "
            f"to {count - 1}. Panels count along the rows."
        )
    return letters.index(panel) if isinstance(panel, str) else panel
