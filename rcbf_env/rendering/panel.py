"""The panel beside the scene: the time, live barrier values and the legend."""

import math

import numpy as np

from rcbf_env.filters import CAUSES
from rcbf_env.rendering import canvas
from rcbf_env.rendering.canvas import FINE, Writer, pygame, tint
from rcbf_env.rendering.frames import Frame, History, acting_of, landmarks_of, ways_out
from rcbf_env.rendering.scene import BLUE, GREEN, GREY, INK, ORANGE, PALE, RED, SILVER, SKY, VIOLET, WHITE, Scene

WIDTH, HEIGHT = 304, 720  # all lengths here are in pixels of a picture this high
LEFT, RIGHT, LINE = 18, WIDTH - 18, 23
ROWS, BARRIERS = 8, 3  # the most robots and NumPy barriers listed
CAUSE = 38  # the room for the name of the stage that changed an input
FLASH = 1.0  # seconds for which a violation stays marked


def slack_colour(spare: float) -> pygame.Color:
    """Blue from 1 up, orange at 0, and red below."""
    return tint(RED, 1.0) if spare < 0 else tint(SKY, round(spare, 1), ORANGE)


def _number(value: float) -> str:
    """With two decimals. A small negative one is a violation, so it keeps a digit that is not 0."""
    if math.isnan(value):
        return "–"
    if 100 <= abs(value) < 10_000:
        return f"{value:.0f}".replace("-", "−")
    form = ".0e" if abs(value) >= 100 or -0.0005 < value < 0 else ".3f" if -0.005 < value < 0 else "z.2f"
    return f"{value:{form}}".replace("e-0", "e-").replace("-", "−")


def _tightest(values: np.ndarray, count: int) -> list[int]:
    """All entries in their order if they fit, or else the least."""
    return list(range(len(values))) if len(values) <= count else np.argsort(values, kind="stable")[:count].tolist()


class Panel:
    def __init__(self, scene: Scene, size: tuple[int, int], writer: Writer, keys: bool) -> None:
        self.scene, self.size, self.writer, self.keys = scene, size, writer, keys
        self.colours, self.pen = scene.colours(), FINE * writer.zoom
        self._legend: pygame.Surface | None = None

    def paint(self, frame: Frame, history: History) -> pygame.Surface:
        self._legend = self._legend or self._paint_legend(frame)
        self._surface = self._legend.copy()
        method = self.scene.method
        title = "no filter" if method is None or method == "none" else method + " filter" * (len(method) <= 7)
        self._write(title, 21, LEFT, 30, bold=True, room=175)
        self._write(f"{frame['time']:.{1 if frame['time'] >= 1000 else 2}f} s", 18, RIGHT, 31)
        self._chart(history, self._barriers(frame, self._robots(frame, 68)) + 8)
        return self._surface

    def _write(
        self, text: str, size: int, x: float, y: float, colour: str = INK, bold: bool = False, room: float | None = None
    ) -> None:
        """Text ends at ``x`` in the right half, and otherwise starts there. With ``room``, it always starts there."""
        zoom = self.writer.zoom
        anchor = {"midright" if x > WIDTH / 2 and room is None else "midleft": (x * zoom, y * zoom)}
        self.writer.write(self._surface, text, size, colour, bold=bold, room=(room or WIDTH) * zoom, **anchor)

    def _robots(self, frame: Frame, y: float) -> float:
        scene, zoom, filtered = self.scene, self.writer.zoom, self.scene.method not in (None, "none")
        column = RIGHT - 68 if filtered else RIGHT
        self._write("robot" if len(scene.team) <= ROWS else f"tightest of {len(scene.team):,}", 12, LEFT, y, GREY)
        self._write("slack, m", 12, column, y, GREY)
        if filtered:
            # The font's own ĥ is taller than its line, and loses its hat.
            self._write("h", 12, RIGHT - 14, y, GREY)
            self._write("^", 12, RIGHT - 14, y - 4, GREY)
        for place in _tightest(frame["slack"], ROWS):
            robot, slack, y = scene.team[place], float(frame["slack"][place]), y + LINE
            pygame.draw.aacircle(self._surface, self.colours[robot], ((LEFT + 5) * zoom, y * zoom), 5 * zoom)
            cause = CAUSES[frame["cause"][place] % len(CAUSES)] if "cause" in (frame.dtype.names or ()) else None
            self._write(scene.names[robot], 15, LEFT + 17, y, room=column - LEFT - 72 - CAUSE * filtered)
            if cause:
                self._write(cause, 12, column - 50 - CAUSE, y + 1, GREY, room=CAUSE)
            self._write(_number(slack), 15, column, y, RED if slack < 0 else INK, bold=slack < 0)
            if filtered:
                self._write(_number(round(float(frame["reconstructed"][place]), 2)), 15, RIGHT - 14, y)
            if frame["infeasible"][place]:
                self._write("!", 15, RIGHT, y, RED, bold=True)
            elif frame["intervened"][place]:
                self._write("*", 15, RIGHT, y + 2, bold=True)
        if filtered:
            y += LINE - 2
            self._write("* input changed    ! infeasible", 12, RIGHT, y, GREY)
        return y + LINE

    def _barriers(self, frame: Frame, y: float) -> float:
        for i in _tightest(frame["barrier"], BARRIERS):
            value = float(frame["barrier"][i])
            self._write(self.scene.barriers[i][0], 14, LEFT, y, room=RIGHT - LEFT - 62)
            self._write(_number(value), 15, RIGHT, y, RED if value < 0 else INK, bold=value < 0)
            y += LINE
        return y

    def _chart(self, history: History, y: float) -> None:
        if not history.slacks:
            return
        times, slacks = np.array(history.slacks).T
        self._write("least slack over time", 12, LEFT, y, GREY)
        self._write(f"lowest {_number(slacks.min())} m", 12, RIGHT, y, RED if slacks.min() < 0 else GREY)
        width, height = (RIGHT - LEFT) * self.pen, min(self._legend_top - y - 30, 130) * self.pen
        fine = pygame.Surface((width, height), depth=32)
        fine.fill(WHITE)
        low, high = min(slacks.min(), 0.0), max(slacks.max(), 1e-3)
        levels = height * (0.9 - 0.8 * (np.append(slacks, 0.0) - low) / (high - low))
        fine.fill(tint(RED, 0.15), (0, levels[-1], width, height))
        fine.fill(RED, (0, levels[-1], width, self.pen))
        points = np.column_stack([width * times / max(times[-1], 10.0), levels[:-1]]).tolist()
        pygame.draw.lines(fine, INK, False, [points[0], *points], round(1.5 * self.pen))
        chart = pygame.transform.smoothscale_by(fine, 1 / FINE)
        self._surface.blit(chart, (LEFT * self.writer.zoom, (y + 12) * self.writer.zoom))

    def _entries(self, frame: Frame) -> list[str]:
        scene, few = self.scene, not self.scene.crowded
        shown = {
            "robot": True,
            "at its goal": not few,
            "uncontrollable": len(scene.team) < len(scene.names),
            "person": len(scene.radii) > len(scene.names),
            "goal": (frame["goal"][:, 2] > 0).any(),
            "landmark": landmarks_of(frame).size,
            "obstacle": scene.shapes or scene.polygons or scene.floor,
            "slack tether": scene.tethers,
            "taut tether": scene.tethers,
            "barrier": scene.barriers,
            "link": frame["link"].size and len(scene.radii) > 1,
            "estimate": frame["ghost"].size,
            "nominal input": few and scene.method,
            "applied input": few,
            "way out": ways_out(frame).size,
            "filter's reason": acting_of(frame).size,
            "violation": True,
        }
        return [name for name, wanted in shown.items() if wanted]

    def _paint_legend(self, frame: Frame) -> pygame.Surface:
        entries = self._entries(frame)
        bottom = self.size[1] / self.writer.zoom - (48 if self.keys else 6)
        self._legend_top = bottom - 26 * math.ceil(len(entries) / 2)
        spots = [(LEFT + i % 2 * 140, self._legend_top + i // 2 * 26 + 8) for i in range(len(entries))]
        fine = pygame.Surface((FINE * self.size[0], FINE * self.size[1]), depth=32)
        fine.fill(PALE)
        for name, (x, y) in zip(entries, spots, strict=True):
            self._symbol(fine, name, (x + 12) * self.pen, y * self.pen)
        self._surface = pygame.transform.smoothscale(fine, self.size)
        for name, (x, y) in zip(entries, spots, strict=True):
            self._write(name, 13, x + 31, y, room=110)
        if self.keys:
            self._write("space: pause    right arrow: step", 12, LEFT, bottom + 10, GREY)
            self._write("up, down: faster, slower    q: quit", 12, LEFT, bottom + 28, GREY)
        return self._surface

    def _symbol(self, fine: pygame.Surface, name: str, x: float, y: float) -> None:
        pen = self.pen
        center, start, end, radius = (x, y), (x - 12 * pen, y), (x + 12 * pen, y), 9 * pen
        robots = {"robot": BLUE, "at its goal": GREEN, "uncontrollable": INK, "obstacle": SILVER}
        rings = {"person": (INK, 0.25), "goal": (GREEN if self.scene.crowded else BLUE, 0.12), "violation": (RED, 0.35)}
        rings["landmark"] = (GREY, 0.12)
        if name in robots:
            canvas.robot(fine, robots[name], center, radius, math.nan if name == "obstacle" else 0.0)
        elif name in rings:
            pygame.draw.circle(fine, tint(*rings[name]), center, radius)
            canvas.ring(fine, tint(rings[name][0], 0.6 if name == "goal" else 1.0), center, radius, 1.5 * pen)
        elif name == "slack tether":
            canvas.stroke(fine, slack_colour(1.0), start, end, 1.5 * pen)
        elif name == "taut tether":
            canvas.stroke(fine, slack_colour(0.0), start, end, 3.5 * pen)
        elif name == "barrier":
            canvas.dashes(fine, VIOLET, start, end, 2 * pen, 2 * pen)
        elif name == "link":
            canvas.dashes(fine, GREY, start, end, 0.6 * pen, (12 if self.scene.crowded else 4) * pen)
        elif name == "estimate":
            canvas.dotted_ring(fine, BLUE, center, radius, 1.3 * pen)
        elif name == "filter's reason":
            canvas.highlight(fine, (x - 5 * pen, y), (x + 5 * pen, y), 7 * pen)
        elif name == "way out":
            canvas.arrow(fine, ORANGE, start, end, 3 * pen)
        elif name == "nominal input":
            canvas.arrow(fine, tint(GREY, 0.6), start, end, 5 * pen)
        else:
            canvas.arrow(fine, INK, start, end, 1.8 * pen)
