"""Fitted curves as a matplotlib figure, for a notebook."""

import math
from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt

from growthbench.report.sketch import Detail
from growthbench.report.text import shortened

_COLUMNS = 4
_PANEL = 3.0, 2.3  # inches
_TITLE = 36  # characters


def plot_curves(details: Sequence[Detail], titles: Sequence[str], total: int, time_unit: str, axes: Any) -> Any:
    """Each curve in a panel of its own, or all on `axes`. Returns the figure."""
    if axes is None:
        columns, rows = min(len(details), _COLUMNS), math.ceil(len(details) / _COLUMNS)
        figure = plt.figure(figsize=(_PANEL[0] * max(columns, 1.7), _PANEL[1] * max(rows, 1.5)), layout="constrained")
        panels = [figure.add_subplot(rows, columns, number + 1) for number in range(len(details))]
    else:
        figure, panels = axes.figure, [axes] * len(details)
    for panel, detail, title in zip(panels, details, titles, strict=True):
        label = shortened(title, _TITLE).replace("$", r"\$")  # or it would be read as mathematics
        (line,) = panel.plot(detail.grid, detail.curve, label=label)
        colour, left_out = line.get_color(), detail.left_out
        assert left_out is not None
        panel.fill_between(detail.grid, detail.low, detail.high, color=colour, alpha=0.2, linewidth=0)
        panel.plot(detail.t[~left_out], detail.y[~left_out], ".", color=colour)
        panel.plot(detail.t[left_out], detail.y[left_out], "x", color="grey")
        panel.set_xlabel(shortened(f"time ({time_unit})" if time_unit else "time", _TITLE), parse_math=False)
        if axes is None:
            panel.set_title(label, fontsize="medium")
    if len(details) < total:
        note = f"The first {len(details)} of {total:,} curves"
        figure.suptitle(note) if axes is None else axes.set_title(note)
    return figure
