"""Scenes and paths on matplotlib axes, in the colours of the window."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.collections import LineCollection, PatchCollection, PolyCollection
from matplotlib.colors import ListedColormap, to_rgba_array
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.patches import Circle, Polygon, Rectangle
from matplotlib.transforms import Affine2D

from rcbf_env.files.display import Size, checked_size
from rcbf_env.kernels.tables import Array
from rcbf_env.rendering import labels
from rcbf_env.rendering.fonts import lettering
from rcbf_env.rendering.frames import Camera, Frame, highlights, landmarks_of
from rcbf_env.rendering.scene import GREEN, GREY, INK, ORANGE, SILVER, VIOLET, YELLOW, Scene, describe
from rcbf_env.scenario.maps.plan import FloorPlan
from rcbf_env.world import World

TEXT, SMALL = 8, 7  # points


def new_figure(size: Size, height: Callable[[float], float]) -> Figure:
    """``height`` gives one that suits a width."""
    width, *given = checked_size(size)
    return Figure((width, given[0] if given else height(width)), layout="constrained")


def for_print(figure: Figure) -> Figure:
    """Letter its axes in the sizes of a paper's captions."""
    for axes in figure.axes:
        axes.tick_params(which="both", labelsize=SMALL, width=0.6, pad=2)
        axes.tick_params(length=2.5)
        for axis in (axes.xaxis, axes.yaxis):
            axis.label.set_fontsize(TEXT)
            axis.get_offset_text().set_fontsize(SMALL)
            axis.labelpad = 2
        for spine in axes.spines.values():
            spine.set_linewidth(0.6)
    # Axes to scale shrink as the layout moves them, and its one run at drawing would leave a title cut off.
    if any(axes.get_aspect() == 1 for axes in figure.axes) and (layout := figure.get_layout_engine()):
        layout.execute(figure)
    return figure


class _Names(Artist):
    """Places the robots' names whenever the axes are drawn, as only then is their scale known."""

    def __init__(self, axes: Axes, names: Sequence[str], discs: Array, rings: Array) -> None:
        super().__init__()
        self.zorder, self._discs, self._rings = 5, discs, rings
        self._leaders = LineCollection([], colors=GREY, linewidths=0.4, zorder=6)
        axes.add_collection(self._leaders, autolim=False)
        style: dict[str, Any] = {"ha": "center", "va": "center", "size": SMALL, "color": INK, "zorder": 6}
        style["bbox"] = {"boxstyle": "round,pad=0.05", "facecolor": "white", "edgecolor": "none", "alpha": 0.7}
        self._texts = [axes.text(0, 0, text, **style, **font) for text, font in (lettering(n, 16) for n in names)]
        for artist in (self, *self._texts):
            artist.set_in_layout(False)

    def draw(self, renderer: RendererBase) -> None:
        assert self.axes is not None
        to_pixels, back = self.axes.transData.transform, self.axes.transData.inverted().transform
        scale = np.ptp(to_pixels([(0, 0), (1, 0)])[:, 0])
        discs, rings = (np.column_stack([to_pixels(c[:, :2]), scale * c[:, 2]]) for c in (self._discs, self._rings))
        sizes = np.array([text.get_window_extent(renderer).size for text in self._texts])
        sizes += renderer.points_to_pixels(1.0) * np.array([2.5, 1.0])
        # A goal's cross is a small ring.
        crosses = np.column_stack([rings[:, :2], np.full(len(rings), renderer.points_to_pixels(2.5))])
        drawn = [each for each in self.axes.collections if type(each) is LineCollection and each is not self._leaders]
        paths = [to_pixels(path.vertices) for each in drawn for path in each.get_paths() if each.zorder >= 2]
        centers, spots = labels.place(discs, sizes, np.vstack([rings, crosses]), paths, self.axes.bbox.get_points())
        for text, center in zip(self._texts, back(centers), strict=True):
            text.set_position(center)
        lines = map(labels.leader, discs, centers, sizes, spots)
        self._leaders.set_segments([back(line) for line in lines if line is not None])


def draw_scene(axes: Axes, world: World, index: int = 0, names: bool = True) -> None:
    """World ``index`` as it stands, from above: obstacles, bounds, goals, tethers, robots and people."""
    draw_frame(axes, describe(world, None, index), Camera(world, None, index).take(), names)


def draw_paths(axes: Axes, world: World, positions: Array) -> None:
    """The robots' paths, ``(times, robots, 2 or more)``, each from a hollow dot."""
    draw_trails(axes, describe(world), positions)


def draw_trails(axes: Axes, scene: Scene, positions: Array) -> None:
    paths, colours = np.asarray(positions)[:, : len(scene.names), :2].swapaxes(0, 1), scene.colours()
    width, alpha = (0.4, 0.35) if scene.crowded else (1.1, 0.9)
    axes.add_collection(LineCollection(list(paths), colors=colours, linewidths=width, alpha=alpha, zorder=2))
    if not scene.crowded:
        axes.scatter(paths[:, 0, 0], paths[:, 0, 1], s=12, lw=0.8, facecolors="white", edgecolors=colours, zorder=3)
    axes.autoscale_view()


def draw_frame(axes: Axes, scene: Scene, frame: Frame, names: bool = True) -> None:
    points, colours = frame["position"][:, :2], scene.colours()
    _draw_shapes(axes, scene)
    goals, owners = np.unique(frame["goal"], axis=0, return_index=True)
    regions = [Circle((x, y), radius) for x, y, radius in goals if radius > 0]
    tints = [GREEN if scene.crowded else colours[robot] for robot in owners[goals[:, 2] > 0]]
    # A goal is a dashed ring round a cross, so that it is no obstacle even in grey print.
    fills, width = to_rgba_array(tints, 0.06), 0.4 if scene.crowded else 0.8
    axes.add_collection(PatchCollection(regions, facecolors=fills, edgecolors=tints, linestyles="--", linewidths=width))
    if not scene.crowded and regions:
        xs, ys, _ = goals[goals[:, 2] > 0].T
        axes.scatter(xs, ys, s=16, c=tints, marker="+", linewidths=0.7, zorder=1)
    pairs, acting = highlights(scene, frame)
    rings = [Circle((x, y), radius) for x, y, radius in landmarks_of(frame) if radius > 0]
    axes.add_collection(PatchCollection(rings, facecolors="none", edgecolors=GREY))
    axes.add_collection(LineCollection(pairs + acting, colors=YELLOW, lw=5, capstyle="round", zorder=1.5))
    tethers = [points[[a, b]] for a, b, _ in scene.tethers]
    axes.add_collection(LineCollection(tethers, colors=ORANGE, linestyles="--", linewidths=1.2, zorder=3))
    marks = list(scene.barrier_marks(frame["position"]))
    lines, rings = (
        [line for each, _ in marks for line in each],
        [Circle(tuple(c), r) for _, each in marks for c, r in each],
    )
    axes.add_collection(LineCollection(lines, colors=VIOLET, linestyles=":", zorder=3))
    axes.add_collection(PatchCollection(rings, facecolors="none", edgecolors=VIOLET, linestyles=":", zorder=3))
    present = np.flatnonzero(np.isfinite(points[:, 0]))
    discs = [Circle(points[i], scene.radii[i]) for i in present]
    faces = [colours[i] if i < len(colours) else GREY for i in present]
    axes.add_collection(PatchCollection(discs, facecolors=faces, edgecolors="none", zorder=4))
    if not scene.crowded:
        robots = np.column_stack([points, scene.radii])[present]
        for (x, y, radius), heading in zip(robots, frame["heading"], strict=False):
            if np.isfinite(heading):
                axes.plot([x, x + radius * np.cos(heading)], [y, y + radius * np.sin(heading)], "w", lw=0.7, zorder=5)
        if names:
            circles = np.vstack([goals, landmarks_of(frame)])
            axes.add_artist(_Names(axes, scene.names, robots, circles[circles[:, 2] > 0]))
    axes.update_datalim(scene.view)
    axes.margins(0.02)
    axes.autoscale_view()
    axes.set(aspect="equal", xlabel="x (m)", ylabel="y (m)")


def _draw_shapes(axes: Axes, scene: Scene) -> None:
    turn = np.linspace(-np.pi / 2, np.pi / 2, 40)
    for start, end, radius in scene.shapes:
        angles = turn + np.arctan2(end[1] - start[1], end[0] - start[0])
        cap = radius * np.column_stack([np.cos(angles), np.sin(angles)])
        # What reaches far past the bounds would shrink all that lies within them.
        add = axes.add_artist if scene.bounds else axes.add_patch
        add(Polygon(np.vstack([end + cap, start - cap]), facecolor=SILVER, edgecolor=GREY, lw=0.8))
    axes.add_collection(PolyCollection(scene.polygons, facecolors=SILVER, edgecolors=GREY, linewidths=0.8))
    if scene.floor:
        _draw_floor(axes, scene.floor.plan())
    if scene.bounds:
        (left, bottom), (right, top) = scene.bounds
        axes.add_patch(Rectangle((left, bottom), right - left, top - bottom, fill=False, edgecolor=GREY, lw=2))


def _draw_floor(axes: Axes, plan: FloorPlan) -> None:
    """With a rim of the solid outside. Added as it is, the image leaves the view's limits alone."""
    rim = 1 + max(plan.rows, plan.columns) // 40
    placed = Affine2D().scale(plan.cell).rotate(plan.yaw).translate(*plan.origin) + axes.transData
    extent, colours = (-rim, plan.columns + rim, -rim, plan.rows + rim), ListedColormap(["none", SILVER])
    image = AxesImage(axes, cmap=colours, origin="lower", extent=extent, transform=placed, zorder=0)
    image.set(data=np.pad(plan.cells(), rim, constant_values=True), clim=(0, 1), clip_path=axes.patch)
    axes.add_image(image)


def legend(axes: Axes | Figure, handles: Sequence[Any], names: Sequence[str], **keywords: Any) -> None:
    """A legend whose names stay text, in any script, even with a dollar sign or a leading underscore."""
    shown = [lettering(name, 26) for name in names]
    figure: Any = axes if isinstance(axes, Figure) else axes.figure
    letters = int(17 * figure.get_figwidth())  # that fit across
    columns = max(letters // (6 + max(len(text) for text, _ in shown)), 1)
    style: dict[str, Any] = {
        "fontsize": SMALL,
        "frameon": False,
        "ncols": columns,
        "columnspacing": 1.0,
        "handletextpad": 0.5,
    }
    box = axes.legend(handles, ["x"] * len(handles), **(style | keywords))
    for label, (text, properties) in zip(box.get_texts(), shown, strict=True):
        label.set(text=text, **properties)
