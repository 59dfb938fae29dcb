"""What a robot expects of each uncontrollable agent, learned from its estimates."""

import numpy as np

from rcbf_env.filters.estimate.observer import Belief
from rcbf_env.filters.evade.constants import Constants
from rcbf_env.kernels import inline
from rcbf_env.kernels.tables import Int32, Record, Table, Triple
from rcbf_env.kernels.vectors import ZERO, Vector, clip, dot, minus, norm, polar, store, times, vector
from rcbf_env.sensing.view import Own
from rcbf_env.world.geometry import nearest_on_segment


class Forecast(Record):
    """In t seconds, up to ``horizon``, an agent will be within ``growth`` · t of ``start`` + ``velocity`` · t."""

    start: Triple
    velocity: Triple
    growth: float
    horizon: float
    distance: float  # to keep from it
    pursuit: float  # the share of its speed with which it may come after the robot
    row: Int32  # the robot's with it


class Suspicion(Record):
    level: float  # from 0 to 1: how far a slot's agent has lately been heading for this robot
    agent: Int32


@inline
def suspect(me: Own, suspicion: Suspicion, belief: Belief, position: Vector, unit: float, c: Constants) -> None:
    if suspicion.agent != belief.agent:
        suspicion.agent, suspicion.level = belief.agent, 1.0
    closing = dot(vector(belief.course), polar(minus(vector(me.center), position))[1]) / max(belief.top_speed, 1e-300)
    aimed = clip((closing - c.aimed_low) / (c.aimed_high - c.aimed_low), 0.0, 1.0)
    suspicion.level = max(aimed, suspicion.level - me.elapsed / (c.calm * unit))


@inline
def forecast(
    me: Own, velocity: Vector, fastest: float, suspicion: float, unit: float, c: Constants, out: Forecast
) -> None:
    """Split an agent's speed between keeping its course and coming after the robot, from any direction.

    Nothing escapes a pursuer that is faster than the robot, so such a one is taken mostly at its word.
    """
    most = c.pursuit * me.speed
    pursuit = min(suspicion * fastest, most * (most / max(fastest, 1e-9 * most)) ** 2)
    out.pursuit = pursuit / max(fastest, 1e-300)
    store(out.velocity, times(1 - out.pursuit, velocity))
    out.growth = pursuit + c.spread * me.speed + c.stray * (1 - out.pursuit) * norm(velocity)
    out.horizon = unit * (c.walker_horizon + out.pursuit * (c.horizon - c.walker_horizon))


@inline
def lead_time(pursuit: float, unit: float, c: Constants) -> float:
    return unit * (c.lead if pursuit > 0.0 else c.walker_lead)


@inline
def soonest(forecasts: Table[Forecast], position: Vector, velocity: Vector, horizon: float) -> int:
    """The row of the agent that a robot on a straight course would come nearest to, early meetings counting most."""
    found, least = -1, np.inf
    for threat in forecasts:
        start, path = minus(position, vector(threat.start)), times(horizon, minus(velocity, vector(threat.velocity)))
        slack = max(norm(nearest_on_segment(ZERO, start, path)) - threat.distance, 0.0) + norm(start) / 2
        if slack < least:
            found, least = threat.row, slack
    return found
