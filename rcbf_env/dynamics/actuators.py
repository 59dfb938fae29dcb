"""What a robot's drive can do: which inputs it takes, how late they act, and how fast they change."""

from typing import NamedTuple

import numpy as np

from rcbf_env.dynamics.steering import velocity_of
from rcbf_env.kernels import inline
from rcbf_env.kernels.tables import Array, Record, Table
from rcbf_env.kernels.vectors import Vector, clip, dot, minus, norm, plus, polar, times, vector


class Actuator(Record):
    latency: float
    disturbance: float  # m/s: the bound on a drift that nobody measures
    carried: float  # metres that it takes the robot before that can push back: through its lag, or half a lap
    half_base: float  # of a differential drive
    wheel_speed: float  # inf for no limit, as is the next
    top_speed: float
    lag: float  # of a model that coasts without input: seconds by which its controlled point leads. Else 0
    turns: bool  # a unicycle, whose input map turns at its second input
    axle: bool  # its second input steers it, but does not move it
    geared: bool  # it coasts, and its first input alone changes its speed


class Actuators(NamedTuple):
    """Every agent's drive. The arrays are ``(agents, input size)``."""

    specs: Table[Actuator]
    lower: Array
    upper: Array
    acceleration: Array  # inf for no limit


@inline
def overdrive(spec: Actuator, input_map: Array, drift: Vector, inputs: Array) -> float:
    """The wheels' speed or the robot's, as a multiple of its limit: whichever is more. Not for a plain mass."""
    speed = abs(inputs[0]) if spec.axle else norm(velocity_of(input_map, drift, inputs))
    return max(speed / spec.top_speed, (abs(inputs[0]) + spec.half_base * abs(inputs[1])) / spec.wheel_speed)


@inline
def _cap_mass(spec: Actuator, velocity: Vector, hold: float, bounds: tuple[Array, Array], inputs: Array) -> None:
    """Drop the part of a push that would end past the top speed. What is left can still turn the mass."""
    push = (inputs[0], inputs[1], inputs[2] if len(inputs) > 2 else 0.0)
    after = plus(velocity, hold, push)
    if norm(after) > spec.top_speed * (1 + 1e-12):
        push, share = times(1 / hold, minus(times(spec.top_speed / norm(after), after), velocity)), 1.0
        for j in range(min(len(inputs), 3)):
            if push[j] != 0.0:
                share = min(share, clip(push[j], bounds[0][j], bounds[1][j]) / push[j])
        for j in range(min(len(inputs), 3)):
            inputs[j] = share * push[j]


@inline
def confine(
    actuators: Actuators, a: int, input_map: Array, drift: Array, rest: Array, hold: float, inputs: Array
) -> None:
    """Bring the inputs within all of agent ``a``'s limits. Slowing for the wheels or the top speed keeps the course."""
    spec, lower, upper = actuators.specs[a], actuators.lower[a], actuators.upper[a]
    for j in range(len(inputs)):
        inputs[j] = clip(inputs[j], lower[j], upper[j])
    if spec.geared:
        speed = dot(vector(drift), polar(vector(input_map[0]))[1])
        capped = clip(inputs[0], (-spec.top_speed - speed) / hold, (spec.top_speed - speed) / hold)
        inputs[0] = clip(capped, lower[0], upper[0])
        return
    if spec.lag > 0.0:
        _cap_mass(spec, vector(drift), hold, (lower, upper), inputs)
        return
    if min(spec.top_speed, spec.wheel_speed) == np.inf:
        return
    excess = overdrive(spec, input_map, vector(drift), inputs)
    if excess > 1 + 1e-12:
        for j in range(len(inputs)):
            inputs[j] = clip(rest[j] + (inputs[j] - rest[j]) / excess, lower[j], upper[j])
