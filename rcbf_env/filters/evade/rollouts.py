"""Plays a manoeuvre forward, and scores it against the forecasts.

A manoeuvre is a heading and a speed. The heading slides along the fences that it meets.
"""

import math
from typing import NamedTuple

import numpy as np

from rcbf_env.filters.evade.constants import Constants
from rcbf_env.filters.evade.fences import Fence, slide, survey
from rcbf_env.filters.evade.motion import Twin, command, hold, whereabouts
from rcbf_env.filters.evade.threats import Forecast
from rcbf_env.kernels import inline
from rcbf_env.kernels.tables import Array, Record, Table
from rcbf_env.kernels.vectors import Vector, clip, dot, minus, norm, plus, store, times, vector

STEPS = 10
STRETCH = 1.22  # how much longer each step is than the one before
FIRST = (STRETCH - 1) / (STRETCH**STEPS - 1)  # the first step's share of the horizon
Move = tuple[Vector, float]  # a heading, and a share of the top speed


class Scale(Record):
    """What one robot's constants are measured in."""

    radius: float  # an aircraft's takes in its circle
    speed: float
    top_speed: float
    unit: float  # seconds in which it travels its radius
    room: float  # the slack that it needs, to pass things at full speed
    stride: float  # seconds: the longest for which one command can follow a velocity


class Scene(NamedTuple):
    """What one robot plans among."""

    forecasts: Table[Forecast]
    fences: Table[Fence]
    scale: Scale
    wish: Vector
    horizon: float  # this and the next are the greatest of the forecasts'
    pursuit: float
    tick: float
    c: Constants


@inline
def course(scene: Scene, move: Move, dt: float) -> tuple[Vector, float]:
    """A manoeuvre's heading from the last ``survey`` on, and the share of the next ``dt`` for which that is free."""
    scale = scene.scale
    return slide(scene.fences, move[0], (max(move[1], 1e-9) * scale.speed, dt, scale.room))


@inline
def weight(scene: Scene, start: float, end: float) -> float:
    """Of a stretch of time. What comes late counts for less, and all time together for 1."""
    soon = scene.c.soon * scene.scale.unit
    return (end - start) * soon / ((start + soon) * (end + soon))


@inline
def depth(scene: Scene, path: tuple[Vector, Vector], time: float, dt: float, doubt: float, cramp: float) -> float:
    """How deep a straight path goes into the forecasts, grown by ``doubt`` m/s more, and a pursuer's by ``cramp``."""
    (before, after), total = path, 0.0
    for threat in scene.forecasts:
        if time < threat.horizon:
            start = minus(before, plus(vector(threat.start), time, vector(threat.velocity)))
            way = plus(minus(after, before), -dt, vector(threat.velocity))
            nearest, growth = -dot(start, way) / max(dot(way, way), 1e-300), doubt + threat.growth
            slack = norm(plus(start, 1.0, way)) - growth * (time + dt) - cramp * threat.pursuit
            if 0.0 < nearest < 1.0:
                slack = min(slack, norm(plus(start, nearest, way)) - growth * (time + nearest * dt))
            total += max(threat.distance - slack, 0.0)
    return total


@inline
def _cramp(scene: Scene) -> float:
    """Metres taken off the last slack to a pursuer, which is not shaken off in a corner."""
    c, radius, total = scene.c, scene.scale.radius, 0.0
    for fence in scene.fences:
        total += clip(1 - fence.slack / (c.cramped * radius), 0.0, 1.0)
    return c.tight * radius * min(total, 2.0) ** 2


@inline
def roll_out(
    scene: Scene, twin: Twin, start: float, move: Move, terms: tuple[float, bool, float], path: Array
) -> float:
    """The cost of a manoeuvre that begins in ``start`` seconds: ∫ weight · (caution · depth + ‖velocity − wish‖).

    ``terms`` are the doubt, whether the wish counts, and the cost past which it is inf. ``path`` gets the positions.
    """
    (doubt, wishes, most), (heading, share), scale = terms, move, scene.scale
    (point, position), time, cost = whereabouts(twin), start, 0.0
    survey(scene.fences, point, time)
    for step in range(STEPS):
        dt, before, last = max(FIRST * STRETCH**step * scene.horizon, scene.tick), position, point
        heading, free = course(scene, (heading, share), dt)
        pieces = max(math.ceil(dt / scale.stride), 1)
        for _ in range(pieces):  # A robot that is brought to a stop still turns.
            command(twin, times(share * max(free, 1e-3) * scale.top_speed, heading), dt / pieces, scene.pursuit > 0.0)
            hold(twin, dt / pieces)
        point, position = whereabouts(twin)
        survey(scene.fences, point, time + dt)
        cramp = _cramp(scene) if step == STEPS - 1 else 0.0
        danger = depth(scene, (before, position), time, dt, doubt, cramp) / scale.radius
        for fence in scene.fences:
            if fence.slack < 0.0 and fence.opening == 0.0:  # What stands would stop it.
                danger -= fence.slack / scale.radius
        astray = norm(plus(scene.wish, -1 / dt, minus(point, last))) / scale.speed
        cost += (scene.c.caution * danger + wishes * astray) * weight(scene, time, time + dt)
        time += dt
        store(path[step], position)
        if cost > most:
            return np.inf
    return cost
