"""Turns a blocked velocity round what is in the way, where the program alone would shorten it.

The turn keeps no memory and is continuous in the state, so it does not chatter. It leads the way that the wish already
leans, relative to the other's motion, so it passes behind what crosses, and dies out where the robot is as near as it
can get.
"""

import math

from rcbf_env.filters.claims import NO_RANK, rank
from rcbf_env.filters.rows.halfspaces import PILLAR, TEAMMATE, WALL, Halfspace
from rcbf_env.filters.steer.constants import Traffic
from rcbf_env.kernels import inline
from rcbf_env.kernels.tables import Table
from rcbf_env.kernels.vectors import ZERO, Vector, clip, dot, left_of, minus, norm, plus, polar, times, vector
from rcbf_env.sensing.view import Own

DECIDED = 0.15  # radians: the lean from which a robot turns all the way


@inline
def _right_of(normal: Vector, spatial: bool) -> Vector:
    """Across the normal, and opposite for the opposite normal, so that two robots that meet choose different sides."""
    # In space the axis is tilted, so that no vertical meeting and no level rod is a special case.
    x, y, z = (0.36, 0.48, 0.8) if spatial else (0.0, 0.0, 1.0)
    length, right = polar((y * normal[2] - z * normal[1], z * normal[0] - x * normal[2], x * normal[1] - y * normal[0]))
    return right if length > 1e-6 else left_of(normal)


@inline
def sidestep(normal: Vector, approach: Vector, right: float, spatial: bool) -> Vector:
    """The side to pass a round thing on, which is met at the relative velocity ``approach``. At most of length 1."""
    speed = norm(approach)
    lean = plus(plus(approach, -dot(approach, normal), normal), right * speed, _right_of(normal, spatial))
    return times(1 / max(norm(lean), DECIDED * speed, 1e-300), lean)


@inline
def projected(velocity: Vector, space: Halfspace, bound: float) -> Vector:
    """The nearest velocity that has at least ``bound`` along the half-space's direction."""
    direction = vector(space.direction)
    return plus(velocity, max(bound - dot(direction, velocity), 0.0), direction)


@inline
def detour(me: Own, halfspaces: Table[Halfspace], wish: Vector, c: Traffic, spatial: bool) -> Vector:
    """The velocity to aim for in place of ``wish``."""
    squared, turn, room = dot(wish, wish), ZERO, ZERO
    for k in range(len(halfspaces) if squared > 0.0 else 0):
        space = halfspaces[k]
        normal, bound, right, swerve = vector(space.direction), space.bound, c.lean, 1.0
        if space.role == TEAMMATE and rank(space.claim) > NO_RANK:
            opposed = clip(0.5 - dot(polar(vector(space.claim.intent))[1], wish) / math.sqrt(squared), 0.0, 1.0)
            right, swerve = c.overtaking + opposed * (c.oncoming - c.overtaking), c.swerve + opposed * (1 - c.swerve)
            bound += c.early * opposed * math.sqrt(squared)
        inward = -dot(normal, wish)
        if bound + inward + space.comfort <= 0.0:
            continue
        along = math.sqrt(max(squared - inward * inward, 0.0))
        if inward > max(-bound, 0.0) and (space.role >= PILLAR or (spatial and space.role == WALL)):
            # The speed that the half-space takes away goes into passing.
            spare = math.sqrt(max(squared - min(bound, 0.0) ** 2, 0.0)) - along
            turn = plus(turn, swerve * spare, sidestep(normal, minus(wish, vector(space.motion)), right, spatial))
        wanted = c.comfort * space.comfort * along / me.top_speed
        if wanted > 0.0 and space.bound + wanted > -inward:
            room = plus(room, space.bound + wanted - max(-inward, space.bound), normal)
    aim = plus(wish, math.sqrt(squared / dot(turn, turn)) if dot(turn, turn) > squared else 1.0, turn)
    if dot(room, room) == 0.0:
        return aim
    # It keeps the room that the guard needs for a slide at full speed. That never holds it back, or gaps would close.
    for space in halfspaces:
        if space.comfort > 0.0:
            aim = projected(aim, space, space.bound)
    return plus(aim, 1.0, minus(room, times(min(dot(room, wish), 0.0) / squared, wish)))
