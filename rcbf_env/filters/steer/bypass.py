"""Takes a stalled robot round whatever stands in its way, by a short way that it has first traced.

Where there is none, or the policy's wish shrinks or turns back, the robot stays where the program stops it.
"""

from typing import NamedTuple

from rcbf_env.filters.rows.halfspaces import TEAMMATE, THREAT, WALL, Halfspace, missing, most_missed
from rcbf_env.filters.steer.constants import Traffic
from rcbf_env.kernels import inline
from rcbf_env.kernels.records import Row
from rcbf_env.kernels.tables import Record, Table, Triple
from rcbf_env.kernels.vectors import ZERO, Vector, clip, dot, left_of, minus, norm, plus, polar, store, times, vector
from rcbf_env.sensing.view import Own
from rcbf_env.world.geometry import clearance
from rcbf_env.world.state import Geometry

STRIDE = 0.4  # radii in each step of the trace, short enough to find a gap
BERTH = 1.08  # radii from the robot's centre to what it follows: just beyond the rows' margin
EAGER = 0.4  # the least effort that starts a way round. A policy that slows down is near its goal
TRIES = 3  # in a row. A goal that cannot be reached would else be circled for ever


class Surroundings(NamedTuple):
    me: Own
    rows: Table[Row]
    halfspaces: Table[Halfspace]
    geometry: Geometry
    teammates: bool  # count as standing, since they will not make way
    c: Traffic


class Bypass(Record):
    start: Triple  # where it stalled
    ahead: Triple  # the wish's direction there
    side: float  # +1 while it has the obstacle on its right, -1 on its left, else 0
    left: float  # seconds that the way round may still take
    tries: float
    refused: bool  # there is no way round from `start`


@inline
def creep(me: Own) -> float:
    """Seconds for a radius along a winding boundary. A robot with inertia has to creep there, which is no stall."""
    return me.radius / me.speed + (1 / me.drag if me.drag > 0.0 else 0.0)


@inline
def _stands(around: Surroundings, space: Halfspace) -> bool:
    if space.role == THREAT:
        return norm(vector(space.motion)) < around.c.parked * around.me.speed
    return space.role == TEAMMATE and around.teammates


@inline
def _nearest(around: Surroundings, point: Vector) -> tuple[float, Vector]:
    """The distance from a point to the nearest thing that stands, and the way from it."""
    me = around.me
    least, away = clearance(around.geometry, point, 4 * me.radius)
    for space in around.halfspaces:
        if _stands(around, space):
            row = around.rows[space.row]
            there = plus(vector(me.center), -row.value - row.distance, vector(space.direction))
            distance, direction = polar(minus(point, there))
            distance += me.radius - row.distance - (row.value - space.slack)
            if distance < least:
                least, away = distance, direction
    return least, away


@inline
def _along(distance: float, away: Vector, radius: float, side: float) -> Vector:
    """The direction along a boundary, that also closes in on the berth."""
    outward = clip((BERTH * radius - distance) / (STRIDE * radius), -1.0, 1.0)
    return polar(plus(times(-side, left_of(away)), outward, away))[1]


@inline
def _follow(around: Surroundings, point: Vector, state: Bypass, side: float) -> tuple[Vector, bool]:
    """The direction along the nearest boundary, and whether that is behind, with two radii free ahead."""
    radius, ahead, (distance, away) = around.me.radius, vector(state.ahead), _nearest(around, point)
    heading = _along(distance, away, radius, side)
    done = (dot(minus(point, vector(state.start)), ahead) > radius / 2 and dot(away, ahead) > -0.2) or away == ZERO
    for i in range(3):
        distance, other = _nearest(around, plus(point, radius, times(i, ahead) if i else times(STRIDE, heading)))
        if i:
            done &= distance > radius
        elif distance < BERTH * radius and dot(other, away) < 0.0:
            heading = _along(distance, other, radius, side)  # The gap is too narrow: go back along its other side.
        if not done:
            break
    return heading, done


@inline
def _choose(around: Surroundings, state: Bypass) -> None:
    """Trace both sides, and take the shorter way if there is one. It may take three times as long as traced."""
    me, steps = around.me, int(around.c.longest / STRIDE)
    for side in (-1.0, 1.0):
        point = vector(me.center)
        for step in range(steps):
            heading, done = _follow(around, point, state, side)
            if done:
                state.side, steps = side, step - 1
                state.left = 3 * (around.c.settling + step * STRIDE) * creep(me)
                break
            point = plus(point, STRIDE * me.radius, heading)
    state.refused, state.tries = state.side == 0.0, state.tries + abs(state.side)


@inline
def _held(around: Surroundings, wish: Vector) -> bool:
    """Whether what blocks the wish most is something that stands, and no teammate that could make way."""
    k = most_missed(around.halfspaces, wish)
    if k < 0:
        return False
    space = around.halfspaces[k]
    return missing(space, wish) > 0.0 and (WALL <= space.role < TEAMMATE or _stands(around, space))


@inline
def bypass(around: Surroundings, wish: Vector, effort: float, stalled: float, state: Bypass) -> Vector:
    """The velocity to aim for in place of ``wish``, after ``stalled`` seconds without headway."""
    me, c, ahead, here = around.me, around.c, polar(wish)[1], vector(around.me.center)
    if state.side != 0.0:
        heading, done = _follow(around, here, state, state.side)
        state.left -= me.elapsed
        if not done and state.left > 0.0 and effort > c.parked and dot(ahead, vector(state.ahead)) > 0.0:
            return times(min(2 * effort, 1.0) * me.radius / creep(me), heading)
        state.side = 0.0
    if stalled < c.settling * creep(me):
        state.tries, state.refused = max(state.tries - me.elapsed / (c.longest * creep(me)), 0.0), False
    elif not state.refused and state.tries <= TRIES - 1 and effort > EAGER and _held(around, wish):
        store(state.start, here)
        store(state.ahead, ahead)
        _choose(around, state)
    return wish
