"""Gathers what one robot plans among: a forecast of each agent to evade, and a fence for every other constraint."""

from typing import NamedTuple

import numpy as np

from rcbf_env.filters.claims import NO_RANK, Rank, higher, rank, urgent
from rcbf_env.filters.evade.constants import Constants
from rcbf_env.filters.evade.fences import Fence, place
from rcbf_env.filters.evade.rollouts import Scale
from rcbf_env.filters.evade.threats import Forecast, Suspicion, forecast, lead_time
from rcbf_env.filters.rows.halfspaces import Halfspace
from rcbf_env.kernels import inline
from rcbf_env.kernels.records import BARRIER, BOUND, COLLISION, OBSTACLE, TEAM, TETHER, UNCONTROLLED, Row
from rcbf_env.kernels.tables import Array, Table
from rcbf_env.kernels.vectors import ZERO, clip, dot, minus, norm, plus, polar, store, vector
from rcbf_env.sensing.view import Own
from rcbf_env.world.geometry import shapes_near
from rcbf_env.world.state import Geometry


class Sight(NamedTuple):
    """What one robot knows."""

    me: Own
    rows: Table[Row]
    estimates: Array
    beliefs: Array
    suspicions: Table[Suspicion]
    scale: Scale
    c: Constants
    robots: int  # agents from this number up are people
    speed_bound: float  # negative if it is to be learned


@inline
def is_known(sight: Sight, row: Row) -> bool:
    return row.kind in (COLLISION, TETHER) and sight.beliefs[row.slot].agent == row.other


@inline
def is_threat(sight: Sight, row: Row) -> bool:
    return row.kind == COLLISION and row.party == UNCONTROLLED and is_known(sight, row)


@inline
def is_fresh(sight: Sight, row: Row) -> bool:
    """Whether the news of an agent is good enough to plan on. Without it, only the row keeps the robot clear."""
    me, age = sight.me, sight.me.time - sight.estimates[row.slot, -1]
    return age * max(sight.beliefs[row.slot].top_speed, me.speed / 2) <= me.radius


@inline
def _intent(sight: Sight, row: Row) -> tuple[float, float]:
    """An agent's top speed, and the share of it with which it may come after the robot. People pursue nobody."""
    suspicion = sight.c.wary + (1 - sight.c.wary) * sight.suspicions[row.slot].level
    fastest = sight.beliefs[row.slot].top_speed if sight.speed_bound < 0.0 else sight.speed_bound
    return fastest, suspicion if row.other < sight.robots else 0.0


@inline
def stands(sight: Sight, row: Row) -> bool:
    fastest, suspicion = _intent(sight, row)
    return max(norm(vector(sight.beliefs[row.slot].course)), suspicion * fastest) < sight.c.standing * sight.me.speed


@inline
def threats(sight: Sight, out: Table[Forecast]) -> tuple[int, float]:
    """Forecast the agents that matter.

    Returns their number, and the least slack to one that threatens the spot.
    """
    me, c, unit = sight.me, sight.c, sight.scale.unit
    count, nearest = 0, np.inf
    for k, row in enumerate(sight.rows):
        if is_threat(sight, row) and is_fresh(sight, row) and not stands(sight, row):
            belief, estimate, threat = sight.beliefs[row.slot], sight.estimates[row.slot], out[count]
            fastest, suspicion = _intent(sight, row)
            forecast(me, vector(belief.course), fastest, suspicion, unit, c, threat)
            store(threat.start, plus(vector(estimate), me.time - estimate[-1], vector(belief.course)))
            threat.distance, threat.row = row.distance + c.margin * me.radius, k
            lead = max(lead_time(threat.pursuit, unit, c) + c.period * unit, me.hold)
            time = threat.horizon + lead
            slack = row.value - (c.margin + 4 * c.tight * threat.pursuit) * me.radius
            slack -= (norm(vector(threat.velocity)) + threat.growth) * time
            if slack < me.top_speed * lead:
                nearest = min(nearest, row.value)
            count += slack < me.top_speed * time
    return count, nearest


@inline
def _outranks(sight: Sight, row: Row, danger: float) -> bool:
    """Whether the row is with a teammate that runs from more danger than the robot does."""
    if not sight.c.runners or row.party != TEAM or row.kind != COLLISION or not is_known(sight, row):
        return False
    claim = sight.beliefs[row.slot].claim
    return urgent(claim) and rank(claim) > (danger, 0.0) and norm(vector(claim.intent)) > 0.0


@inline
def runners(sight: Sight, danger: float, out: Table[Forecast]) -> tuple[int, Rank]:
    """Forecast the teammates near that outrank the robot. Returns their number, and the highest rank."""
    c, count, highest = sight.c, 0, NO_RANK
    for k, row in enumerate(sight.rows):
        if _outranks(sight, row, danger) and row.value < c.horizon * sight.me.radius:
            claim, mate = sight.beliefs[row.slot].claim, out[count]
            store(mate.start, vector(sight.estimates[row.slot]))
            store(mate.velocity, vector(claim.intent))
            mate.growth, mate.pursuit, mate.horizon = 0.0, 0.0, c.walker_horizon * sight.scale.unit
            mate.distance, mate.row = row.distance + c.margin * sight.me.radius, k
            count, highest = count + 1, higher(highest, rank(claim))
    return count, highest


@inline
def fences(
    sight: Sight,
    spaces: Table[Halfspace],
    shapes: tuple[Geometry, Array],
    reach: float,
    danger: float,
    out: Table[Fence],
) -> int:
    """List the other constraints within ``reach``, and count them. ``shapes`` has room for the nearest's numbers."""
    me, c, here, (geometry, near) = sight.me, sight.c, vector(sight.me.center), shapes
    count = shapes_near(geometry, here, reach + sight.scale.radius, near)
    for i in range(count):
        shape = geometry.shapes[near[i]]
        place(out[i], shape.kind, vector(shape.start), vector(shape.span), shape.radius + sight.scale.radius, -1)
    for k, row in enumerate(sight.rows):
        if not is_known(sight, row) or row.value > reach or _outranks(sight, row, danger):
            continue
        if row.party == TEAM or (row.kind == COLLISION and stands(sight, row)):
            there, fence, count = vector(sight.estimates[row.slot]), out[count], count + 1
            place(
                fence,
                TETHER if row.kind == TETHER else OBSTACLE,
                there,
                ZERO,
                row.distance + c.margin * me.radius * (row.party != TEAM),
                k,
            )
            if row.kind == TETHER:  # The tauter it is, the more the other end is taken at its observed speed.
                coming = dot(vector(sight.beliefs[row.slot].course), polar(minus(here, there))[1])
                taut = clip(1 - row.value / (c.taut * me.radius), 0.0, 1.0)
                fence.opening = (1 - taut) * c.follow * me.speed + taut * clip(coming, 0.0, c.follow * me.speed)
    for space in spaces:
        if sight.rows[space.row].kind == BARRIER and count < len(out):
            # Any other constraint is taken to be flat.
            place(out[count], BOUND, here, vector(space.direction), -space.slack, space.row)
            count += space.slack < reach and norm(vector(space.direction)) > 0.0
    return count


@inline
def count_on_teammates(sight: Sight, fences: Table[Fence]) -> None:
    """A robot that evades claims the way, so those in it, and those who share a constraint with it, will move."""
    for fence in fences:
        if fence.row >= 0 and fence.kind != TETHER and sight.rows[fence.row].party == TEAM:
            fence.opening = sight.c.give * sight.me.speed
