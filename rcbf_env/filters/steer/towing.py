"""A robot follows the teammate at the other end of its tether, if that has the higher rank or the tether is broken.

A robot in danger sees to that first. On a shared constraint, it gives ground as a central program would have it.
"""

from rcbf_env.dynamics.steering import deflect
from rcbf_env.filters.claims import Rank, rank, urgent
from rcbf_env.filters.rows.halfspaces import PILLAR, TIE, Halfspace
from rcbf_env.filters.rows.stage import SLACK
from rcbf_env.filters.steer.detour import projected
from rcbf_env.kernels import inline
from rcbf_env.kernels.records import Row
from rcbf_env.kernels.tables import Table
from rcbf_env.kernels.vectors import Vector, clip, dot, minus, plus, times, vector
from rcbf_env.sensing.view import Own
from rcbf_env.world.geometry import clearance_along
from rcbf_env.world.state import Geometry

TAUT = 0.8  # the share of a tether from which it follows a teammate in no danger. For one in danger, it is ``SLACK``
RAMP = 0.1  # the further share over which it comes to follow fully


@inline
def _pull(me: Own, row: Row, space: Halfspace, geometry: Geometry) -> float:
    """From 0 to 1: how fully it follows. An obstacle between the two is reason enough: both must pass on one side."""
    used, here, towards = 1 - row.value / row.distance, vector(me.center), vector(space.direction)
    if urgent(space.claim):
        return clip((used - SLACK) / RAMP, 0.0, 1.0)
    if used <= TAUT - 2 * RAMP:
        return 0.0
    clear = clearance_along(geometry, here, plus(here, row.distance - row.value, towards), 0.0, me.radius)
    between, leaving = (
        clip(1 - 2 * clear / me.radius, 0.0, 1.0),
        3 * dot(towards, vector(space.claim.intent)) / me.speed,
    )
    return clip((used - TAUT) / RAMP + 2 * between, 0.0, 1.0) * clip(leaving, between, 1.0)


@inline
def towed(
    me: Own, rows: Table[Row], halfspaces: Table[Halfspace], geometry: Geometry, wish: Vector, own: Rank
) -> tuple[Vector, int]:
    """The velocity to aim for in place of ``wish``, and the half-space that tows the robot, or -1."""
    aim, tow = wish, -1
    for k, space in enumerate(halfspaces):
        row = rows[space.row]
        if space.role != TIE or (rank(space.claim) <= own and (row.value >= 0.0 or own[0] > 0.0)):
            continue
        pull = _pull(me, row, space, geometry) if row.value >= 0.0 else 1.0
        if pull > 0.0:
            towards = vector(space.direction)
            for other in halfspaces:
                if other.role == PILLAR and (urgent(space.claim) or row.value < 0.0):
                    towards = deflect(towards, vector(other.direction), min(other.bound / me.speed, 0.0))
            aim, tow, own = plus(wish, pull, minus(times(me.speed, towards), wish)), k, rank(space.claim)
    return aim, tow


@inline
def dragged(me: Own, halfspaces: Table[Halfspace], wish: Vector, found: int) -> tuple[Vector, int]:
    """The wish as a central program would change it, and the last half-space that does, or else ``found``.

    The shares alone stop every robot on a taut constraint. This way, one whose motion costs most gives ground.
    """
    aim = wish
    for k, space in enumerate(halfspaces):
        least = min(dot(vector(space.direction), wish) + space.price, me.speed)
        if space.price > 0.0 and least > space.bound:
            aim, found = projected(aim, space, least), k
    return aim, found
