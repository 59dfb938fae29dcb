"""The reflex of a filter without look-ahead: turn a velocity that a moving agent blocks, until it is free.

The baselines need it to be fair rivals. Their rows alone would back a robot straight into the nearest wall.
"""

import math

from rcbf_env.dynamics.steering import add_velocity, velocity_of
from rcbf_env.filters.rows.halfspaces import LIMIT, THREAT, UNUSED, WALL, Halfspace, in_use, missing
from rcbf_env.kernels import hot_kernel, inline
from rcbf_env.kernels.tables import Array, Grid, Indices, Record, Table
from rcbf_env.kernels.vectors import ZERO, Vector, dot, left_of, minus, norm, plus, polar, times, vector
from rcbf_env.sensing.view import Own, View

# A turn is measured as 1 − cos up to half a circle, and on to 4 for a whole one. So are the preferences.
NO_WAY = 10.0
UNFORCED = 1.3  # the most that a robot turns which need not retreat: a little over a right angle
RIGHT = 0.02  # for the right, to break ties
LOYALTY = 0.6  # for the side that it has taken
BEHIND = 1.5  # for passing behind an agent that is as fast as itself
CORNER = 1.0  # for open space, over being driven back along something else
RESOLVE = 8.0  # radii that it travels on a side that it took to get out of a corner
HASTE = 2.0  # a robot that must retreat moves this many times as fast, and so sideways too


class Dodge(Record):
    side: float  # +1 while it goes round by the left, -1 by the right, else 0
    resolve: float  # seconds for which it still holds to that side


@inline
def _sweep(
    spaces: Table[Halfspace], ahead: Vector, aside: Vector, speed: float, weakest: int
) -> tuple[float, Vector, int]:
    """Turn from ``ahead`` towards ``aside``, until a velocity of this speed meets the half-spaces.

    Returns the turn, that velocity, and the role of the last half-space that turned it.
    """
    x, y, turn, last = 1.0, 0.0, 0.0, UNUSED
    for _ in range(len(spaces) + 1):
        free = True
        for space in spaces:
            nx, ny = dot(vector(space.direction), ahead), dot(vector(space.direction), aside)
            need, squared = space.bound / speed, nx * nx + ny * ny
            if space.role >= weakest and nx * x + ny * y < need - 1e-9:
                if need * need >= squared:
                    return NO_WAY, ZERO, last
                across = math.sqrt(squared - need * need)
                x, y = (need * nx + across * ny) / squared, (need * ny - across * nx) / squared
                before, turn, free, last = turn, 1 - x if y >= 0.0 else 3 + x, False, space.role
                if turn < before:
                    return NO_WAY, ZERO, last
        if free:
            return turn, plus(times(speed * x, ahead), speed * y, aside), last
    return NO_WAY, ZERO, last


@inline
def _turned(me: Own, spaces: Table[Halfspace], threat: Halfspace, wish: Vector, memory: Dodge) -> Vector:
    retreat, (speed, ahead) = max(threat.bound, 0.0), polar(wish)
    if speed < 1e-3 * me.speed:
        ahead = times(-1.0, vector(threat.direction))
    speed, left = max(speed, min(HASTE * retreat, me.speed), 1e-9), left_of(ahead)
    best, choice, chosen, cornered = NO_WAY, wish, memory.side, False
    for side in (-1.0, 1.0):
        turn, velocity, last = _sweep(spaces, ahead, times(side, left), speed, LIMIT if retreat > 0.0 else WALL)
        if turn < (NO_WAY if retreat > 0.0 else UNFORCED):
            cost = turn + side * (RIGHT + BEHIND * dot(left, vector(threat.motion)) / me.speed)
            if retreat > 0.0 and last != THREAT:
                cost += CORNER
                cornered |= side == memory.side
            if side == memory.side:
                cost -= LOYALTY + CORNER * (memory.resolve > 0.0)
            if cost < best:
                best, choice, chosen = cost, velocity, side
    if cornered and chosen != memory.side:
        memory.resolve = RESOLVE * me.radius / me.speed
    memory.side = chosen
    return choice


@hot_kernel
def dodge(
    units: Indices, view: View, rows: Grid[Halfspace], standing: float, dodges: Table[Dodge], aim: tuple[Array, Array]
) -> None:
    """Change ``aim``, which is the targets and their culprits. An agent stands below that share of a robot's speed."""
    targets, culprits = aim
    for u in units:
        me, memory, spaces = view.own[u], dodges[u], rows[u][: in_use(rows[u])]
        wish, threat, deepest = velocity_of(view.input_maps[u], vector(me.drift), targets[u]), -1, 0.0
        for k, space in enumerate(spaces):
            moves = space.role == THREAT and norm(vector(space.motion)) > standing * me.speed
            if moves and missing(space, wish) > deepest:
                threat, deepest = k, missing(space, wish)
        memory.resolve = memory.resolve - me.elapsed if me.elapsed > 0.0 else 0.0
        memory.side *= threat >= 0 and me.elapsed > 0.0
        if threat >= 0:
            add_velocity(view.input_maps[u], minus(_turned(me, spaces, spaces[threat], wish, memory), wish), targets[u])
            culprits[u] = spaces[threat].row
