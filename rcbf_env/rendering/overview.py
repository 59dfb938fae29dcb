"""The picture that ``rcbf check`` draws: a scenario at its start, with a legend."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from rcbf_env.files.display import Size
from rcbf_env.rendering.plots import TEXT, draw_scene, for_print, legend, new_figure
from rcbf_env.rendering.scene import GREEN, GREY, INK, ORANGE, RED, SILVER, VIOLET, describe
from rcbf_env.world import World

LINKS: dict[str, Any] = {"color": "0.4", "linestyle": "--", "linewidth": 0.8}
WALKS: dict[str, Any] = {"color": "0.8", "linewidth": 0.6}


def overview(world: World, gaps: Sequence[tuple[float, ...]] = (), size: Size = None) -> Figure:
    """Of a freshly reset world. ``gaps`` are the middles of those to ring as too narrow."""
    scene, layout, scenario = describe(world), world.layout, world.scenario
    across, up = np.ptp(scene.view, axis=0)
    figure = new_figure(size, lambda width: (width - 0.5) * float(np.clip(up / across, 0.2, 1.3)) + 1.25)
    axes, positions = figure.subplots(), world.bodies.records["position"][0, :, :2]
    links = [positions[[layout.index[name] for name in pair]] for pair in scenario.links or ()]
    tracks = [track for lane in world.crowds.lanes for track in lane]
    walks = [t.positions for t in tracks if t.times[0] <= scenario.duration and t.times[-1] >= 0]
    axes.add_collection(LineCollection(links, **LINKS))
    axes.add_collection(LineCollection(walks, zorder=0, **WALKS))
    draw_scene(axes, world)
    if gaps:
        axes.plot(*np.transpose(gaps), "o", color=RED, fillstyle="none", markersize=14, markeredgewidth=1.2, zorder=7)
    axes.set_title("The start" + ", from above" * (layout.dimension == 3), loc="left", fontsize=TEXT, pad=3)
    colours, seekers = scene.colours(), np.flatnonzero(layout.goals["radius"])
    goal = GREEN if scene.crowded or not len(seekers) else colours[seekers[0]]
    keys: list[tuple[str, object, Artist | tuple[Artist, ...]]] = [
        ("robot", True, _mark("o", colours[layout.team[0]])),
        ("uncontrollable", len(layout.uncontrolled), _mark("o", colours[layout.uncontrolled.max(initial=0)])),
        ("person", walks, _mark("o", GREY)),
        ("goal region", len(seekers), (_mark("$\u25cc$", goal, 10, 0.1), _mark("+", goal, 4 * (not scene.crowded)))),
        ("obstacle", scene.shapes or scene.polygons or scene.floor, Patch(facecolor=SILVER, edgecolor=GREY)),
        ("bounds", scene.bounds, Line2D([], [], color=GREY, linewidth=2)),
        ("tether", scene.tethers, Line2D([], [], color=ORANGE, linestyle="--", linewidth=1.2)),
        ("shared barrier", scene.barriers, Line2D([], [], color=VIOLET, linestyle=":")),
        ("link", links, Line2D([], [], **LINKS)),
        ("person's path", walks, Line2D([], [], **WALKS)),
        ("gap too narrow", gaps, _mark("o", RED, 8, 1.2, "none")),
    ]
    names, _, handles = zip(*(key for key in keys if key[1]), strict=True)
    legend(figure, handles, names, loc="outside lower center", labelcolor=INK)
    return for_print(figure)


def _mark(marker: str, colour: str, size: float = 5.5, edge: float = 0.7, face: str | None = None) -> Line2D:
    return Line2D([], [], linestyle="", marker=marker, color=colour, markersize=size, mew=edge, mfc=face)
