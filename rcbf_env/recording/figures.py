"""The plots of a run. For the case study, the first four are the paper's figures."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Circle

from rcbf_env.files.display import Size, save_figure
from rcbf_env.kernels.tables import Array
from rcbf_env.recording.progress import Progress
from rcbf_env.recording.stored import Frames
from rcbf_env.recording.trace import Envelope, Trace
from rcbf_env.rendering.fonts import lettering
from rcbf_env.rendering.plots import SMALL, TEXT, draw_frame, draw_trails, for_print, legend, new_figure
from rcbf_env.rendering.scene import BLUE, GREY, INK, ORANGE, PALE, RED, TEAM_COLOURS, VIOLET, YELLOW, Scene

PATH_POINTS = 200_000  # over all robots
NAMED_BARRIERS = 10


def draw_plots(
    folder: Path, trace: Trace, frames: Frames, formats: Sequence[str], size: Size, progress: Progress
) -> None:
    """Draw those plots that the run has something for."""
    plots: dict[str, Callable[[Trace, Frames, Size], Figure]] = {
        "trajectories": lambda _, frames, size: trajectories(frames, size=size),
        "barriers": _barriers,
        "inputs": _inputs,
    }
    if not frames.scene.crowded and len(frames.scene.names) > 1 and trace.world.scenario.sensing_radius is None:
        plots["topology"] = _topology
    if "estimate_error" in trace.envelopes:
        plots["observer"] = _observer
    with progress("Plotting", len(plots)) as advance:
        for name, plot in plots.items():
            figure = for_print(plot(trace, frames, size))
            for suffix in formats:
                save_figure(figure, folder / f"{name}.{suffix}")
            advance()


def _topology(trace: Trace, frames: Frames, size: Size) -> Figure:
    scene, links = frames.scene, next(iter(frames))["link"]
    count = len(scene.names)
    figure = new_figure(size, lambda width: width * (0.8 if count <= 4 else 1.0))
    axes, angles = figure.subplots(), np.pi / 2 + np.pi / count - 2 * np.pi * np.arange(count) / count
    points, radius = np.column_stack([np.cos(angles), np.sin(angles)]), min(0.16, 1.6 / count)
    for robot, others in zip(scene.team, links.tolist(), strict=True):
        for other in set(others) - {-1, robot}:
            step = 1.1 * radius * (span := points[robot] - points[other]) / np.linalg.norm(span)
            style = {"arrowstyle": "-|>", "color": INK, "shrinkA": 0, "shrinkB": 0, "lw": 0.7, "mutation_scale": 7}
            axes.annotate("", tuple(points[robot] - step), tuple(points[other] + step), arrowprops=style)
    for (x, y), name, colour in zip(points, scene.names, scene.colours(), strict=True):
        axes.add_patch(Circle((x, y), radius, color=colour))
        text, properties = lettering(name, 12)
        if count <= 8:
            axes.text(x, y + np.copysign(radius + 0.1, y), text, ha="center", va="center", size=SMALL, **properties)
        else:  # along the spokes, where they cannot meet
            turn = (np.degrees(np.arctan2(y, x)) + 90) % 180 - 90
            properties |= {"rotation": turn, "rotation_mode": "anchor", "ha": "left" if x >= 0 else "right"}
            axes.text((1.05 + radius) * x, (1.05 + radius) * y, text, va="center", size=SMALL, **properties)
    edge = 1.35 if count <= 8 else 1.9
    axes.set(xlim=(-edge, edge), ylim=(-edge, edge), aspect="equal")
    note = "\nBlack robots are uncontrollable." if len(scene.team) < count else ""
    axes.set_title(f"An arrow points to the robot that senses or hears.{note}", size=TEXT)
    axes.set_axis_off()
    return figure


def trajectories(frames: Frames, until: float = np.inf, size: Size = None) -> Figure:
    scene, paths, violations, changed = frames.scene, [], [], []
    for frame in frames.thinned(min(max(PATH_POINTS // len(scene.names), 20), 3000)):
        paths.append(frame["position"][: len(scene.names), :2].copy())
        violations.append(paths[-1][scene.team][frame["slack"] < 0])
        changed.append(frame["intervened"].copy())
        if frame["time"] >= until - 1e-6:
            break
    across, up = np.ptp(scene.view, axis=0)
    figure = new_figure(size, lambda width: (width - 0.5) * float(np.clip(up / across, 0.2, 1.3)) + 0.85)
    axes = figure.subplots()
    draw_trails(axes, scene, np.array(paths))
    draw_frame(axes, scene, frame)
    keys: dict[str, Any] = (
        {} if scene.crowded else {"start": Line2D([], [], color=INK, marker="o", ms=3.5, mfc="w", ls="")}
    )
    if not scene.crowded and np.any(changed):
        team = np.array(paths)[:, scene.team]
        stretches = list(np.stack([team[:-1], team[1:]], axis=2)[np.array(changed)[1:]])
        keys["filter acts"] = axes.add_collection(
            LineCollection(stretches, colors=YELLOW, lw=3.5, capstyle="round", zorder=1.4)
        )
    if scene.tethers:
        keys["tether"] = Line2D([], [], color=ORANGE, linestyle="--")
    if scene.barriers:
        keys["constraint"] = Line2D([], [], color=VIOLET, linestyle=":")
    if len(scene.radii) > len(scene.names):
        keys["person"] = Line2D([], [], color=GREY, marker="o", ms=4, ls="")
    if len(spots := np.concatenate(violations)):
        keys["violation"] = axes.scatter(spots[:, 0], spots[:, 1], s=10, color=RED, marker="x", lw=0.8, zorder=5)
    if keys:
        legend(
            figure,
            list(keys.values()),
            list(keys),
            loc="outside lower center",
            ncols=min(len(keys), round(1.15 * figure.get_figwidth())),
        )
    axes.set_title(f"t = {frame['time']:g} s" + ", from above" * (scene.dimension == 3), size=TEXT, loc="left", pad=3)
    return for_print(figure)


def _panels(trace: Trace, scene: Scene, labels: list[str], robots: list[int], size: Size) -> tuple[Figure, list[Axes]]:
    """Axes over time, one above the other, under a legend of ``robots``."""
    figure = new_figure(
        size,
        lambda width: 0.7 + (0.55 + width / 6) * len(labels) + (0 if scene.crowded else 0.15 * len(robots) / width),
    )
    panels = list(figure.subplots(len(labels), sharex=True, squeeze=False)[:, 0])
    for axes, label in zip(panels, labels, strict=True):
        axes.set(ylabel=label, xlim=(0, trace.world.times[0]))
        axes.grid(color=PALE)
        axes.spines[["top", "right"]].set_visible(False)
    panels[-1].set_xlabel("t (s)")
    if scene.crowded:
        handles, names = [Line2D([], [], color=BLUE, lw=6, alpha=0.6)], [f"range of {len(robots):,} robots"]
    else:
        handles, names = [Line2D([], [], **_style(scene, i)) for i in robots], [scene.names[i] for i in robots]
    legend(figure, handles, names, loc="outside upper center")
    return figure, panels


def _style(scene: Scene, robot: int) -> dict[str, Any]:
    """Colours repeat after five robots, so the dashes change."""
    colours = scene.colours()
    return {"color": colours[robot], "linestyle": ("-", "--", "-.", ":")[colours[:robot].count(colours[robot]) % 4]}


def _band(axes: Axes, envelope: Envelope, series: int, dt: float, alpha: float = 0.25, **style: Any) -> Line2D:
    """A series' least and greatest in each stretch of time, so that thinning hides no dip and no chatter."""
    low, high = envelope.low[:, series], envelope.high[:, series]
    times = np.arange(len(low)) * envelope.stride * dt
    if not np.array_equal(low, high, equal_nan=True):
        axes.fill_between(times, low, high, color=style["color"], alpha=alpha, linewidth=0)
        axes.plot(times, high, lw=0.7, **style)
    return axes.plot(times, low, lw=0.7, **style)[0]


def _column(axes: Axes, trace: Trace, scene: Scene, key: str) -> None:
    envelope = trace.envelopes[key]
    for series in np.flatnonzero(np.isfinite(envelope.low).any(axis=0)).tolist():
        _band(axes, envelope, series, trace.world.dt, **({"color": BLUE} if scene.crowded else _style(scene, series)))


def _barriers(trace: Trace, frames: Frames, size: Size) -> Figure:
    scene, labels, funnel = frames.scene, {}, None
    if {"h_hat", "funnel_share"} <= trace.envelopes.keys():
        labels["h_hat"], funnel = r"reconstructed $\hat h$", _common_funnel(trace)
        labels |= {"funnel_share": r"error, $e / \rho$"} if funnel is None else {"e": "error $e$"}
    labels["min_barrier"] = "least slack (m)"
    figure, panels = _panels(
        trace, scene, [*labels.values()] + ["barrier value"] * bool(scene.barriers), scene.team, size
    )
    for axes, key in zip(panels, labels, strict=False):
        _column(axes, trace, scene, key)
        if key in ("e", "funnel_share"):
            times = np.arange(len(trace.envelopes[key].low)) * trace.envelopes[key].stride * trace.world.dt
            edge = axes.plot(times, np.ones_like(times) if funnel is None else funnel, "--", color=INK, lw=1)
            legend(axes, edge, ["funnel ρ"], loc="upper right", borderaxespad=1.0)
        elif scene.crowded:
            axes.set_yscale("symlog", linthresh=0.1)
    for axes in panels:
        axes.axhline(0, color=RED, lw=0.8)
    if scene.barriers:
        envelope, lines = trace.barrier_envelope, []
        tightest = np.sort(np.argsort(np.fmin.reduce(envelope.low))[:NAMED_BARRIERS]).tolist()
        for i, series in enumerate(tightest):
            style: dict[str, Any] = {"color": (INK, *TEAM_COLOURS)[i % 6], "linestyle": "--" if i >= 6 else "-"}
            lines.append(_band(panels[-1], envelope, series, trace.world.dt, **style))
        names = [scene.barriers[series][0] for series in tightest]
        legend(panels[-1], lines, names, loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0)
    return figure


def _common_funnel(trace: Trace) -> Array | None:
    """ρ over time, if all of a few robots have the same, as in the paper. Otherwise e is drawn as a share of ρ."""
    widths, team = trace.envelopes["rho"].high, trace.world.layout.team
    if widths.shape[1] < len(trace.world.layout.names):
        return None
    return widths[:, team[0]] if np.array_equal(widths[:, team], widths[:, team[[0] * len(team)]], True) else None


def _inputs(trace: Trace, frames: Frames, size: Size) -> Figure:
    scene, layout = frames.scene, trace.world.layout
    labels = [f"input {j + 1}" for j in range(layout.input_size)]
    labels = ["$v$ (m/s)", r"$\omega$ (rad/s)"] if trace.unicycles.all() else labels
    figure, panels = _panels(trace, scene, labels, list(range(len(scene.names))), size)
    for j, axes in enumerate(panels):
        _column(axes, trace, scene, f"input_{j + 1}")
        limits = np.unique(layout.limits[:, j][layout.limits[:, j] > 0])
        for limit in limits[-4:]:
            axes.hlines([-limit, limit], 0, trace.world.times[0], INK, linestyles="dashed", lw=0.7, zorder=1)
    return figure


def _observer(trace: Trace, frames: Frames, size: Size) -> Figure:
    figure, (axes,) = _panels(trace, frames.scene, ["estimate error (m)"], frames.scene.team, size)
    _column(axes, trace, frames.scene, "estimate_error")
    axes.set_ylim(bottom=-0.03 * axes.get_ylim()[1])  # so that an error of 0 shows
    return figure
