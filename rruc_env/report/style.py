"""What all figures share."""

from collections.abc import Mapping
from typing import Any

import matplotlib.dates as dates
import numpy as np
from cycler import cycler
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter
from numpy.typing import ArrayLike

from rruc_env.data.series import PERIOD
from rruc_env.runs import Run

# Okabe and Ito's palette, which survives colour blindness.
BLUE, ORANGE, GREEN, RED, PURPLE, SKY, YELLOW = (
    "#0072b2",
    "#e69f00",
    "#009e73",
    "#d55e00",
    "#cc79a7",
    "#56b4e9",
    "#f0e442",
)
GREY, INK = "#999999", "#222222"
PALETTE = (BLUE, ORANGE, GREEN, RED, PURPLE, SKY, INK, GREY)
PART_COLOURS = (BLUE, SKY, GREEN, YELLOW, RED, PURPLE, ORANGE)
WIDE, HALF = 9.0, 5.2
STYLE: dict[str, Any] = {
    "axes.axisbelow": True,
    "axes.grid": True,
    "axes.prop_cycle": cycler(color=PALETTE),
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 10,
    "font.size": 9,
    "grid.color": "#e8e8e8",
    "legend.frameon": False,
    "lines.linewidth": 1.3,
    "pdf.fonttype": 42,  # publishers refuse Type 3 fonts
    "text.parse_math": False,  # names and prices hold dollar signs
}
_GUARD = "\u200b"
"""Goes before a label that begins with an underscore, which Matplotlib would leave out of legends."""
_DASHES = ("-", (0, (4, 2)), (0, (1, 1.5)), (0, (6, 2, 1, 2)))
NUMBER = FuncFormatter(lambda value, _: f"{round(value, 9) + 0.0:,.10g}")


def new_figure(width: float = WIDE, height: float = 3.2) -> tuple[Figure, Axes]:
    figure = Figure((width, height), layout="constrained")
    return figure, figure.subplots()


def legend(home: Figure | Axes, axes: Axes, **style: Any) -> None:
    """Of what is drawn on `axes`, whatever its label begins with."""
    for text in home.legend(*axes.get_legend_handles_labels(), **style).get_texts():
        text.set_text(text.get_text().removeprefix(_GUARD))


def legend_below(figure: Figure, axes: Axes, columns: int = 6) -> None:
    legend(figure, axes, loc="outside lower center", ncols=columns)


def _listed(label: str) -> str:
    return _GUARD + label if label.startswith("_") else label


def short(name: str, length: int = 32) -> str:
    return name if len(name) <= length else f"{name[: length // 2]}…{name[1 - length // 2 :]}"


class Timeline:
    """Axes over a run's periods. A value holds for its whole period, so even one period shows."""

    def __init__(self, axes: Axes, run: Run, label: str, ticks: int = 9) -> None:
        self.axes, zone = axes, run.times.tz
        self.edges = dates.date2num([*run.times, run.times[-1] + PERIOD])
        locator = dates.AutoDateLocator(zone, minticks=2, maxticks=ticks)
        axes.xaxis.set_major_locator(locator)
        axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, zone, **_DATE_FORMATS))
        axes.yaxis.set_major_formatter(NUMBER)
        axes.set(xlim=self.edges[[0, -1]], ylabel=label)

    def line(self, values: ArrayLike, label: str, **style: Any) -> None:
        self.axes.step(self.edges, _held(values), where="post", label=_listed(label), **style)

    def lines(self, curves: Mapping[str, ArrayLike], colours: tuple[str, ...] = PALETTE) -> None:
        """By label. Each is thinner and darker than the last, and dashed otherwise, to hide none."""
        rank = np.linspace(1, 0, len(curves)) * (len(curves) > 1)
        widths, alphas = 1.4 + rank * min(0.7 * len(curves), 3.5), 1 - 0.55 * rank
        for place, (label, values) in enumerate(curves.items()):
            dashes, colour = _DASHES[place % len(_DASHES)], colours[place % len(colours)]
            self.line(values, label, color=colour, lw=widths[place], alpha=alphas[place], ls=dashes)

    def band(self, low: ArrayLike, high: ArrayLike, label: str, **style: Any) -> None:
        self.axes.fill_between(
            self.edges, _held(low), _held(high), step="post", label=_listed(label), lw=0, **style
        )

    def stack(self, layers: Mapping[str, tuple[np.ndarray, str]]) -> None:
        """Values and colour, by label. What is negative is stacked downwards."""
        top = bottom = np.zeros(len(self.edges) - 1)
        for label, (values, colour) in layers.items():
            self.band(top, top := top + values.clip(min=0), label, color=colour)
            if (values < 0).any():
                self.band(bottom, bottom := bottom + values.clip(max=0), "", color=colour)


_DATE_FORMATS: dict[str, Any] = {
    "formats": ["%Y", "%b", "%d %b", "%H:%M", "%H:%M", "%H:%M"],
    "zero_formats": ["%Y", "%Y", "%d %b", "%d %b", "%H:%M", "%H:%M"],
    "show_offset": False,
}


def _held(values: ArrayLike) -> np.ndarray:
    values = np.asarray(values, dtype=float)
    return np.append(values, values[-1])
