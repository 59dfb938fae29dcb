"""Paints a frame: the scene from above, with the panel beside it."""

import itertools
import math

import numpy as np

from rcbf_env.kernels.tables import Array
from rcbf_env.rendering import canvas, labels
from rcbf_env.rendering.canvas import FINE, Writer, pygame, tint
from rcbf_env.rendering.frames import Frame, History, highlights, landmarks_of, ways_out
from rcbf_env.rendering.panel import FLASH, HEIGHT, WIDTH, Panel, slack_colour
from rcbf_env.rendering.scene import GREEN, GREY, INK, ORANGE, PALE, RED, SILVER, VIOLET, WHITE, Scene

MARGIN = 24  # pixels round the view
SMALLEST = 2.5  # the radius, in pixels, below which no robot is drawn


def pixels(surface: pygame.Surface) -> Array:
    """``(height, width, 3)`` bytes."""
    data = bytearray(pygame.image.tobytes(surface, "RGB"))
    return np.frombuffer(data, np.uint8).reshape(surface.get_height(), surface.get_width(), 3)


class Painter:
    """Paints the frames of one scene.

    Args:
        scene: The scene.
        keys: Whether the panel lists the window's keys.
        zoom: Scales the picture. At 1 it is 720 pixels high, and 960 for hundreds of robots.
        panel: Whether the panel stands beside the scene.
    """

    def __init__(self, scene: Scene, keys: bool = False, zoom: float = 1.0, panel: bool = True) -> None:
        self.scene, self.keys, self._panel_width = scene, keys, WIDTH if panel else 0
        self.colours, self.radii, self.team = scene.colours(), np.array(scene.radii), np.array(scene.team)
        (left, bottom), (right, top) = scene.view
        aspect = min(max((right - left) / (top - bottom), 0.8), 4 / 3 if panel else 16 / 9)
        self._width = aspect * HEIGHT + self._panel_width
        zoom *= 4 / 3 if len(scene.names) > 256 else 1
        # Video encoders want multiples of 16.
        self._resize(16 * round(self._width * zoom / 16), 16 * round(HEIGHT * zoom / 16))

    def _resize(self, width: int, height: int) -> None:
        zoom = min(height / HEIGHT, 1.05 * width / self._width)
        self.pen, self.writer = FINE * zoom, Writer(zoom)
        self.size, self.area = (width, height), (width - round(self._panel_width * zoom), height)
        self.panel = Panel(self.scene, (width - self.area[0], height), self.writer, self.keys)
        self._fine = pygame.Surface((FINE * self.area[0], FINE * height), depth=32)
        self._backdrop, self._backdrop_key = self._fine.copy(), b""

    def paint(self, frame: Frame, history: History, size: tuple[int, int] | None = None) -> pygame.Surface:
        """``size`` is that of a window to fill, and holds from then on."""
        if size and (size := (max(size[0], 400), max(size[1], 240))) != self.size:
            self._resize(*size)
        if (
            key := history.view.tobytes() + frame["goal"].tobytes() + landmarks_of(frame).tobytes()
        ) != self._backdrop_key:
            self._backdrop_key = key
            self._aim(history.view)
            self._paint_backdrop(frame)
        self._fine.blit(self._backdrop, (0, 0))
        points = self._project(frame["position"])
        radii = np.maximum(self.radii * self.scale, SMALLEST * self.pen)
        self._highlights(frame)
        self._trails(history, points)
        self._couplings(frame, points)
        self._links(frame, points)
        self._ghosts(frame, points)
        self._ways_out(frame)
        self._flashes(frame, points, radii)
        if not self.scene.crowded:
            self._arrows(frame, points, radii)
        self._agents(frame, points, radii)
        picture = pygame.Surface(self.size, depth=32)
        picture.blit(pygame.transform.smoothscale(self._fine, self.area), (0, 0))
        self._labels(picture.subsurface((0, 0), self.area), frame, history, points / FINE, radii / FINE)
        if self._panel_width:
            picture.blit(self.panel.paint(frame, history), (self.area[0], 0))
        return picture

    def _aim(self, view: Array) -> None:
        size = np.array(self._fine.get_size())
        self.scale = float(((size - 2 * MARGIN * self.pen) / (view[1] - view[0])).min())
        self._origin = size / 2 - view.mean(axis=0) * (self.scale, -self.scale)
        # The grid's spacing is 1, 2 or 5 times a power of ten.
        wanted = size[1] / self.scale / 8
        power = 10.0 ** math.floor(math.log10(wanted))
        self._grid = next(step * power for step in (1, 2, 5, 10) if step * power >= wanted)

    def _project(self, positions: Array) -> Array:
        """Metres to pixels. pygame's integers would overflow on what lies very far outside."""
        return np.clip(self._origin + positions[..., :2] * (self.scale, -self.scale), -1e6, 1e6)

    def pixel_of(self, position: Array) -> list[float]:
        """In the last picture."""
        return list(self._project(position) / FINE)

    def point_at(self, pixel: tuple[float, float]) -> Array | None:
        """The place (x, y) that a pixel of the last picture shows, or None beside the scene."""
        if not pygame.Rect((0, 0), self.area).collidepoint(pixel):
            return None
        return (FINE * np.array(pixel) - self._origin) / (self.scale, -self.scale)

    def _paint_backdrop(self, frame: Frame) -> None:
        surface, pen, (width, height) = self._backdrop, self.pen, self._backdrop.get_size()
        surface.fill(WHITE)
        step = self._grid * self.scale
        for x in np.arange(self._origin[0] % step, width, step):
            surface.fill(PALE, (x, 0, pen, height))
        for y in np.arange(self._origin[1] % step, height, step):
            surface.fill(PALE, (0, y, width, pen))
        for goal, robot in zip(*np.unique(frame["goal"].astype(float), axis=0, return_index=True), strict=True):
            if goal[2] > 0:
                colour = GREEN if self.scene.crowded else self.colours[robot]
                center, radius = self._project(goal).tolist(), min(max(goal[2] * self.scale, 4 * pen), 1e4)
                pygame.draw.circle(surface, tint(colour, 0.12), center, radius)
                if not self.scene.crowded:
                    canvas.ring(surface, tint(colour, 0.6), center, radius, 1.5 * pen)
        for ring in landmarks_of(frame).astype(float):
            if ring[2] > 0:
                canvas.ring(
                    surface, GREY, self._project(ring).tolist(), min(max(ring[2] * self.scale, 4 * pen), 1e4), 2 * pen
                )
        self._solids(surface)
        for start, end, radius in self.scene.shapes:
            ends, radius = self._project(np.array([start, end])).tolist(), min(max(radius * self.scale, 2 * pen), 1e5)
            canvas.stroke(surface, SILVER, ends[0], ends[1], 2 * radius)
            for center in ends:
                pygame.draw.circle(surface, SILVER, center, radius)
        if self.scene.bounds:
            (left, bottom), (right, top) = self._project(np.array(self.scene.bounds)).tolist()
            box = pygame.Rect(left, top, right - left, bottom - top).inflate(6 * pen, 6 * pen)
            pygame.draw.rect(surface, GREY, box, round(3 * pen))

    def _solids(self, surface: pygame.Surface) -> None:
        for points in self.scene.polygons:
            pygame.draw.polygon(surface, SILVER, self._project(np.array(points)).tolist())
        if self.scene.floor:
            centers = np.moveaxis(np.indices(surface.get_size()), 0, -1) + 0.5
            solid = self.scene.floor.plan().solid_at((centers - self._origin) / (self.scale, -self.scale))
            pygame.surfarray.pixels3d(surface)[solid] = pygame.Color(SILVER)[:3]

    def _highlights(self, frame: Frame) -> None:
        """It is wider at its far end, so that it shows beside a robot that touches what it is kept from."""
        pairs, marks = highlights(self.scene, frame)
        for line in (*pairs, *marks):
            for start, end in itertools.pairwise(self._project(line).tolist()):
                canvas.highlight(self._fine, start, end, 5 * self.pen)
        for pair in pairs:
            end = self._project(pair[1]).tolist()
            canvas.highlight(self._fine, end, end, 17 * self.pen)

    def _trails(self, history: History, points: Array) -> None:
        trails = self._project(np.stack(history.trails, axis=1)).tolist()
        strength, width = (0.22, round(self.pen / 2)) if self.scene.crowded else (0.45, round(2 * self.pen))
        for trail, point, colour in zip(trails, points.tolist(), self.colours, strict=False):
            pygame.draw.lines(self._fine, tint(colour, strength), False, [*trail, point], max(width, 1))

    def _links(self, frame: Frame, points: Array) -> None:
        places, slots = np.nonzero((frame["link"] >= 0) & (frame["link"] < len(points)))
        own, other = self.team[places], frame["link"][places, slots]
        pairs = np.unique(np.minimum(own, other) * len(points) + np.maximum(own, other))
        ends = points[np.column_stack(np.divmod(pairs, len(points)))]
        ends = ends[np.isfinite(ends).all(axis=(1, 2))].tolist()
        for start, end in ends:
            if self.scene.crowded:
                pygame.draw.line(self._fine, tint(GREY, 0.5), start, end)
            else:
                canvas.dashes(self._fine, GREY, start, end, 0.6 * self.pen, 4 * self.pen)

    def _couplings(self, frame: Frame, points: Array) -> None:
        """Tethers thicken as they tighten, so that their colour is not the only sign."""
        for a, b, length in self.scene.tethers:
            spare = 1 - math.dist(frame["position"][a], frame["position"][b]) / max(length, 1e-12)
            width = (1.5 + 2 * min(max(1 - 2 * spare, 0), 1)) * self.pen / (1 + self.scene.crowded)
            canvas.stroke(self._fine, slack_colour(2 * spare), points[a].tolist(), points[b].tolist(), width)
        for (lines, circles), value in zip(self.scene.barrier_marks(frame["position"]), frame["barrier"], strict=True):
            colour = RED if value < 0 else VIOLET
            for start, end in self._project(lines).tolist():
                canvas.dashes(self._fine, colour, start, end, 2 * self.pen, 2 * self.pen)
            for center, radius in circles:
                canvas.ring(self._fine, colour, self._project(center).tolist(), min(radius * self.scale, 1e4), self.pen)

    def _ghosts(self, frame: Frame, points: Array) -> None:
        for place, slot in np.argwhere(np.isfinite(frame["ghost"]).all(axis=-1)).tolist():
            ghost = frame["ghost"][place, slot].astype(float)
            center, radius = self._project(ghost), min(max(ghost[2] * self.scale, SMALLEST * self.pen), 1e4)
            # An exact estimate lies under its robot.
            if np.nanmin(np.hypot(*(points - center).T)) > 0.2 * radius:
                canvas.dotted_ring(self._fine, self.colours[self.team[place]], center.tolist(), radius, 1.3 * self.pen)

    def _ways_out(self, frame: Frame) -> None:
        for path in ways_out(frame):
            if np.isfinite(path).all():
                *points, end = self._project(path.astype(float)).tolist()
                for start, stop in itertools.pairwise(points):
                    canvas.stroke(self._fine, ORANGE, start, stop, 3 * self.pen)
                if math.dist(points[-1], end) > self.pen:
                    canvas.arrow(self._fine, ORANGE, points[-1], end, 3 * self.pen)

    def _flashes(self, frame: Frame, points: Array, radii: Array) -> None:
        ages = np.where(frame["slack"] < 0, 0.0, frame["time"] - frame["violated"]) / FLASH
        for place in np.flatnonzero(ages < 1):
            robot, strength = self.team[place], round(1 - max(float(ages[place]), 0.0), 1)
            center, radius = points[robot].tolist(), radii[robot] + (4 if self.scene.crowded else 11) * self.pen
            pygame.draw.circle(self._fine, tint(RED, 0.35 * strength), center, radius)
            canvas.ring(self._fine, tint(RED, strength), center, radius, 2.5 * self.pen)
        if (frame["slack"] < 0).any():
            pygame.draw.rect(self._fine, RED, self._fine.get_rect(), round(5 * self.pen))

    def _arrows(self, frame: Frame, points: Array, radii: Array) -> None:
        for key, colour, width in (("nominal", tint(GREY, 0.6), 5.0), ("applied", INK, 1.8)):
            for robot, velocity in zip(self.team, frame[key] * (1, -1), strict=True):
                if (speed := math.hypot(*velocity)) > 0.02:
                    start = points[robot] + velocity / speed * radii[robot]
                    end = start + velocity / max(speed / 2, 1) * 46 * self.pen
                    canvas.arrow(self._fine, colour, start.tolist(), end.tolist(), width * self.pen)

    def _agents(self, frame: Frame, points: Array, radii: Array) -> None:
        robots = len(self.colours)
        for center, radius in zip(points[robots:].tolist(), radii[robots:].tolist(), strict=True):
            if not math.isnan(center[0]):
                pygame.draw.circle(self._fine, tint(INK, 0.25), center, radius)
                canvas.ring(self._fine, INK, center, radius, 1.5 * self.pen)
        colours = self.colours[:]
        if self.scene.crowded:
            away = np.hypot(*(frame["position"][:robots, :2] - frame["goal"][:, :2]).T)
            for robot in self.team[(away < frame["goal"][:, 2])[self.team]]:
                colours[robot] = GREEN
        outlines = itertools.chain(self.scene.outlines, itertools.repeat("disc"))
        discs = list(zip(colours, points.tolist(), radii.tolist(), frame["heading"].tolist(), outlines, strict=False))
        for robot in np.argsort(frame["position"][:robots, 2], kind="stable").tolist():
            canvas.robot(self._fine, *discs[robot])

    def _scale_bar(self, picture: pygame.Surface) -> pygame.Rect:
        zoom, length = self.writer.zoom, self._grid * self.scale / FINE
        text = f"{self._grid:g} m" + ", from above" * (self.scene.dimension == 3)
        words, thick = self.writer.words(text, 16, INK, False, math.inf), max(round(2 * zoom), 1)
        card = pygame.Rect(4 * zoom, 0, length + words.get_width() + 24 * zoom, 19 * zoom)
        card.bottom = self.area[1] - round(zoom)
        pygame.draw.rect(picture, WHITE, card, border_radius=round(4 * zoom))
        left = card.left + 8 * zoom
        picture.fill(INK, (left, card.centery - thick / 2, length, thick))
        for x in (left, left + length - thick):
            picture.fill(INK, (x, card.centery - 5 * zoom, thick, 10 * zoom))
        picture.blit(words, words.get_rect(midleft=(left + length + 8 * zoom, card.centery)))
        return card

    def _labels(self, picture: pygame.Surface, frame: Frame, history: History, points: Array, radii: Array) -> None:
        card, scene = self._scale_bar(picture), self.scene
        if scene.crowded:
            return
        heights = [f" · z {z:.2f}" * (scene.dimension == 3) for z in frame["position"][:, 2]]
        room = (190 if scene.dimension == 3 else 130) * self.writer.zoom
        words = [
            self.writer.words(name + z, 14, INK, False, room) for name, z in zip(scene.names, heights, strict=False)
        ]
        rings = np.vstack([frame["goal"], landmarks_of(frame)]).astype(float)
        rings = np.column_stack([self._project(rings), rings[:, 2] * self.scale])[rings[:, 2] > 0] / FINE
        # Labels are placed with y upwards.
        discs = np.column_stack([points, radii + 3 * self.writer.zoom]) * (1, -1, 1)
        sizes = np.array([each.get_rect().inflate(4, 0).size for each in words])
        view = np.array([(0, -self.area[1]), (self.area[0], 0)])
        taken = np.array([[card.centerx, -card.centery, *card.size]])
        lines = [discs[[a, b], :2] for a, b, _ in scene.tethers]
        centers, history.spots = labels.place(discs, sizes, rings * (1, -1, 1), lines, view, taken, history.spots)
        for each, disc, center, size, spot in zip(words, discs, centers, sizes, history.spots, strict=False):
            if (line := labels.leader(disc, center, size, spot)) is not None:
                pygame.draw.aaline(picture, GREY, *(line * (1, -1)).tolist())
            # What lies under a name is paled.
            box = each.get_rect(center=(center * (1, -1)).tolist())
            veil = pygame.Surface(box.inflate(2, 0).size, pygame.SRCALPHA)
            pygame.draw.rect(veil, (255, 255, 255, 170), veil.get_rect(), border_radius=3)
            picture.blits([(veil, box.inflate(2, 0)), (each, box)])
