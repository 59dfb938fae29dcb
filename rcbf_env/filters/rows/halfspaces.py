"""A half-space: what one constraint asks of one robot's velocity, direction · velocity ≥ bound.

Those in use come first in a robot's table. So a robot that is near nothing has none, and costs no stage a loop.
"""

import numpy as np

from rcbf_env.filters.claims import NO_RANK, Claim, stake
from rcbf_env.kernels import inline
from rcbf_env.kernels.tables import Int8, Int32, Record, Table, Triple
from rcbf_env.kernels.vectors import ZERO, Vector, dot, store, vector

# What stands behind it: nothing; a bound or a barrier; a tether to a teammate; a straight wall; something round
# that stands still; a teammate; an uncontrollable agent.
UNUSED, LIMIT, TIE, WALL, PILLAR, TEAMMATE, THREAT = range(7)


class Halfspace(Record):
    role: Int8
    row: Int32  # the View's row that it is for
    direction: Triple
    bound: float
    give: float  # its share of the shortfall when half-spaces conflict
    floor: float  # the bound never gives way below this
    comfort: float  # how much higher a bound would let the robot slide along it at full speed
    price: float  # what a central program would add to its wish along the direction, to let teammates go
    motion: Triple  # an uncontrollable agent's velocity
    claim: Claim  # a teammate's
    slack: float  # metres to a teammate or a barrier's edge, or to the margin of an uncontrollable agent
    advice: float  # missing it by this much is no infeasibility


@inline
def halfspace(out: Halfspace, row: int, role: int, direction: Vector, bound: float, give: float) -> None:
    store(out.direction, direction)
    store(out.motion, ZERO)
    out.role, out.bound, out.give, out.floor, out.advice = role, bound, give, -np.inf, 0.0
    out.comfort, out.price, out.slack, out.row = 0.0, 0.0, 0.0, row
    stake(out.claim, NO_RANK, ZERO)


@inline
def in_use(spaces: Table[Halfspace]) -> int:
    count = 0
    while count < len(spaces) and spaces[count].role != UNUSED:
        count += 1
    return count


@inline
def keep_first(spaces: Table[Halfspace], count: int) -> None:
    """Put all but ``count`` out of use."""
    while count < len(spaces) and spaces[count].role != UNUSED:
        spaces[count].role, count = UNUSED, count + 1


@inline
def missing(space: Halfspace, velocity: Vector) -> float:
    """By how much the velocity falls short of the bound. It is negative inside the half-space."""
    return space.bound - dot(vector(space.direction), velocity)


@inline
def most_missed(spaces: Table[Halfspace], velocity: Vector) -> int:
    """The half-space that the velocity comes off worst with, or -1."""
    found, most = -1, -np.inf
    for k in range(len(spaces)):
        if missing(spaces[k], velocity) > most:
            found, most = k, missing(spaces[k], velocity)
    return found
