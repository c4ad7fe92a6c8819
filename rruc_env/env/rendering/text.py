"""The `ansi` mode: at most a screenful, whatever the size of the grid."""

import numpy as np

from rruc_env.env.rendering.scene import Scene
from rruc_env.market.fleet import Status

GLYPHS = {Status.ON: "#", Status.STARTING: "+", Status.STOPPING: "-", Status.OFF: ".", Status.FAILED: "x"}
MOST_AREAS, MOST_UNITS, MOST_LINES, BAR = 12, 48, 5, 20
MOST_BATTERIES = 4


def as_text(scene: Scene) -> str:
    counts = np.bincount(scene.status, minlength=len(Status))
    legend = "  ".join(f"{glyph} {counts[status]} {status.name.lower()}" for status, glyph in GLYPHS.items())
    lines = [scene.title, scene.balance, f"units: {legend}", "", *_areas(scene), "", *_branches(scene)]
    lines += _batteries(scene)
    # Names come from the user's files, and must not steer the terminal.
    return "".join("".join(c if c.isprintable() else "?" for c in line) + "\n" for line in lines)


def _areas(scene: Scene) -> list[str]:
    case = scene.case
    of_unit = case.bus_area[case.unit_bus]
    lines = [f"{'area':<12} {'output MW':>9} {'$/MWh':>8}  units"]
    for area, name in enumerate(case.areas[:MOST_AREAS]):
        here, price = of_unit == area, scene.dispatch.lmp[case.bus_area == area].mean()
        glyphs = "".join(GLYPHS[status] for status in scene.status[here][:MOST_UNITS])
        more = f" and {here.sum() - MOST_UNITS} more" if here.sum() > MOST_UNITS else ""
        lines.append(f"{name:<12.12} {scene.dispatch.p_mw[here].sum():9,.0f} {price:8,.1f}  {glyphs}{more}")
    if len(case.areas) > MOST_AREAS:
        lines.append(f"and {len(case.areas) - MOST_AREAS} more areas")
    return lines


def _batteries(scene: Scene) -> list[str]:
    storage, lines = scene.case.storage, []
    for row in np.argsort(-storage.energy_mwh, kind="stable")[:MOST_BATTERIES]:
        level, p_mw = scene.storage_level[row], scene.dispatch.storage_p_mw[row]
        bar, doing = (
            "=" * round(BAR * level),
            ("charging", "holding", "discharging")[int(np.sign(round(p_mw, 1))) + 1],
        )
        lines.append(f"{storage.name[row]:<14.14} [{bar:<{BAR}}] {level:4.0%} {abs(p_mw):7,.1f} MW {doing}")
    heading = "batteries" if len(lines) == len(storage) else f"the largest of {len(storage):,} batteries"
    return lines and ["", heading, *lines]


def _branches(scene: Scene) -> list[str]:
    branches, lines = scene.case.branches, ["most loaded lines"]
    for row in np.argsort(-scene.loading, kind="stable")[:MOST_LINES]:
        name, share = f"{branches.bus_fr[row]}-{branches.bus_to[row]}", scene.loading[row]
        bar = "=" * round(BAR * min(share, 1))
        lines.append(f"{name:<14} [{bar:<{BAR}}] {share:4.0%} {scene.dispatch.flow_mva[row]:7,.0f} MVA")
    return lines
