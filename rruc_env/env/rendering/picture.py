"""The `rgb_array` mode. It draws off screen, and leaves pyplot and its back end alone."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import PercentFormatter

from rruc_env.data.arrays import Floats, Ints
from rruc_env.data.case import Case
from rruc_env.env.rendering.positions import bus_positions
from rruc_env.env.rendering.scene import Scene
from rruc_env.market.fleet import Status

MARKERS = {  # shape, face and edge; the shapes tell states apart without colour
    Status.OFF: ("o", "white", "#8a8a8a"),
    Status.ON: ("o", "#1f6fb4", "#1f6fb4"),
    Status.STARTING: ("^", "#1a9e77", "#1a9e77"),
    Status.STOPPING: ("v", "#8e6bb8", "#8e6bb8"),
    Status.FAILED: ("X", "black", "black"),
}
LOADING = LinearSegmentedColormap.from_list(
    "loading", ["#cfd4d9", "#aab2ba", "#f2b134", "#e8702a", "#c1121f"]
)
LABELLED_BUSES = 150
BATTERY_COLOURS = {"charging": "#1a9e77", "holding": "#8a8a8a", "discharging": "#e8702a"}


class Picture:
    def __init__(self, case: Case) -> None:
        self._buses = buses = bus_positions(case)
        self._scale = float(np.clip(np.sqrt(100 / len(buses)), 0.1, 1.0))
        self._units = buses[case.unit_bus] + _fanned_out(case.unit_bus)
        self._sizes = self._scale**2 * (
            25 + 200 * abs(case.units.p_max_mw) / max(case.units.p_max_mw.max(), 1)
        )
        self._segments = np.stack([buses[case.branch_fr], buses[case.branch_to]], axis=1)
        figure = Figure(figsize=(11.2, 8), dpi=100)
        self._canvas, axes = FigureCanvasAgg(figure), figure.add_axes((0.01, 0.06, 0.9, 0.86))
        axes.set_axis_off()
        axes.set_aspect("equal", adjustable="datalim")
        self._lines = LineCollection([], cmap=LOADING, norm=Normalize(0, 1), zorder=1)
        axes.add_collection(self._lines)
        axes.scatter(buses[:, 0], buses[:, 1], s=9 * self._scale**2, color="#555555", linewidths=0, zorder=2)
        axes.update_datalim(self._units)
        self._batteries = _Batteries(axes, case, buses, self._scale) if len(case.storage) else None
        axes.margins(0.03)
        if len(buses) <= LABELLED_BUSES:
            for name, point in zip(case.buses.id, buses, strict=True):
                axes.annotate(str(name), point, (6, 6), textcoords="offset points", size=6.5, color="#555555")
        self._marks = {
            status: axes.scatter([], [], marker=shape, fc=face, ec=edge, linewidths=self._scale, zorder=3)
            for status, (shape, face, edge) in MARKERS.items()
        }
        self._shed = axes.scatter(
            [], [], s=max(260 * self._scale**2, 12), marker="s", fc="none", ec="#c1121f"
        )
        keys = [*MARKERS.values(), ("s", "none", "#c1121f")]
        handles = [
            Line2D([], [], ls="", marker=shape, ms=9, mfc=face, mec=edge) for shape, face, edge in keys
        ]
        self._legend = figure.legend(handles, ["-"] * len(keys), loc="lower center", ncols=6, frameon=False)
        bar = figure.add_axes((0.92, 0.3, 0.012, 0.4))
        figure.colorbar(self._lines, cax=bar, label="line loading", format=PercentFormatter(1))
        self._title = figure.text(0.02, 0.965, "", size=13, weight="bold", parse_math=False)
        self._balance = figure.text(0.02, 0.935, "", size=11)

    def draw(self, scene: Scene) -> np.ndarray:
        order = np.argsort(scene.loading)  # the most loaded on top
        loading = np.minimum(scene.loading[order], 1)
        self._lines.set_segments(list(self._segments[order]))
        self._lines.set_array(loading)
        self._lines.set_linewidth(np.sqrt(self._scale) * (1 + 3 * loading**2))
        labels = []
        for status, marks in self._marks.items():
            chosen = scene.status == status
            marks.set_offsets(self._units[chosen])
            marks.set_sizes(self._sizes[chosen])
            labels.append(f"{chosen.sum():,} {status.name.lower()}")
        unbalanced = (scene.dispatch.slack_p_mw != 0) | (scene.dispatch.slack_q_mvar != 0)
        self._shed.set_offsets(self._buses[unbalanced])
        labels.append(f"{unbalanced.sum():,} buses out of balance")
        for text, label in zip(self._legend.get_texts(), labels, strict=True):
            text.set_text(label)
        if self._batteries:
            self._batteries.draw(scene)
        self._title.set_text(scene.title)
        self._balance.set_text(scene.balance)
        self._canvas.draw()
        return np.asarray(self._canvas.buffer_rgba())[..., :3].copy()


class _Batteries:
    """An upright gauge beside each battery's bus, filled to its level in the colour of what it does."""

    def __init__(self, axes: Axes, case: Case, buses: Floats, scale: float) -> None:
        self._size = scale * max(np.ptp(buses, axis=0).max(), 1) * np.array([0.012, 0.03])
        rank = pd.Series(case.storage_bus).groupby(case.storage_bus).cumcount().to_numpy()
        self._corners = buses[case.storage_bus] - self._size * np.column_stack(
            [1.25 + 1.3 * rank, 1.05 + 0 * rank]
        )
        frames = self._boxes(np.ones(len(rank)))
        self._fills = PolyCollection(list(frames), linewidths=0, zorder=5)
        axes.add_collection(PolyCollection(list(frames), fc="white", ec="black", lw=1.6 * scale, zorder=4))
        axes.add_collection(self._fills)
        keys = [Patch(fc=colour, ec="black", label=name) for name, colour in BATTERY_COLOURS.items()]
        axes.figure.legend(handles=keys, title="batteries", loc="upper right", frameon=False)

    def draw(self, scene: Scene) -> None:
        colours, doing = list(BATTERY_COLOURS.values()), np.sign(scene.dispatch.storage_p_mw.round(1))
        self._fills.set_verts(list(self._boxes(scene.storage_level)))
        self._fills.set_facecolor([colours[int(sign) + 1] for sign in doing])

    def _boxes(self, level: Floats) -> Floats:
        size = self._size * np.column_stack([np.ones_like(level), level])
        return self._corners[:, None] + size[:, None] * np.array([[0, 0], [1, 0], [1, 1], [0, 1]])


def _fanned_out(bus: Ints) -> Floats:
    """Offsets that set the units of one bus in a ring around it."""
    order, count = np.argsort(bus, kind="stable"), np.bincount(bus)[bus]
    rank = np.empty(len(bus))
    rank[order] = np.arange(len(bus)) - np.searchsorted(bus[order], bus[order])
    angle, radius = 2 * np.pi * rank / count, 0.2 * (count > 1)
    return np.column_stack([radius * np.cos(angle), radius * np.sin(angle)])
