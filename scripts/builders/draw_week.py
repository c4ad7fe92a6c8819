"""Draw the README's picture from the folder that `rruc run` wrote."""

import argparse

import matplotlib.style
from matplotlib.figure import Figure

from rruc_env import read_run
from rruc_env.report.grid_figures import area_table, draw_power
from rruc_env.report.style import STYLE, legend_below


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("run")
    parser.add_argument("picture")
    args = parser.parse_args()
    run = read_run(args.run)
    areas = area_table(run)
    with matplotlib.style.context(STYLE):
        figure = Figure((10, 5), layout="constrained")
        grid = figure.add_gridspec(2, len(areas), height_ratios=(4, 3))
        system = figure.add_subplot(grid[0, :])
        draw_power(system, run)
        system.set_title(
            f"RRUC on the paper's week: {len(run.case.buses)} buses, {len(run.case.units)} units"
        )
        for area, (name, export_mw) in enumerate(zip(areas["area"], areas["export_mw"], strict=True)):
            axes = figure.add_subplot(grid[1, area])
            draw_power(axes, run, area)
            axes.set_title(f"{name} {'exports' if export_mw > 0 else 'imports'}")
        legend_below(figure, system)
        figure.savefig(args.picture, dpi=130)


if __name__ == "__main__":
    main()
