"""Rolls a robot forward on its own model and drive."""

import math
from typing import NamedTuple

from rcbf_env.dynamics.actuators import Actuators, confine
from rcbf_env.dynamics.steering import add_velocity
from rcbf_env.dynamics.vehicles import Vehicle, flow, follow, footprint, handling, position_of
from rcbf_env.kernels import inline
from rcbf_env.kernels.tables import Array
from rcbf_env.kernels.vectors import Vector, clip, cross, dot, minus, plus, polar, store, times


class Twin(NamedTuple):
    """A copy of a robot, to try things on."""

    agent: int
    vehicle: Vehicle
    drives: Actuators
    origin: Vector  # added to the state's position
    state: Array
    acting: Array  # the input that its drive has reached
    inputs: Array  # its command
    input_map: Array  # this and the next two are room for its handling
    rest: Array
    drift: Array


@inline
def whereabouts(twin: Twin) -> tuple[Vector, Vector]:
    """The point that the rows steer, which is the front of the footprint for what stops, and the position."""
    position = position_of(twin.vehicle, twin.state)
    center, reach = footprint(twin.vehicle, twin.state)
    point = center if reach == 0.0 or twin.vehicle.loiter > 0.0 else minus(times(2.0, center), position)
    return plus(point, 1.0, twin.origin), plus(position, 1.0, twin.origin)


@inline
def _turn_and_drive(twin: Twin, facing: Vector, velocity: Vector, dt: float) -> None:
    """For what turns on the spot: face the way within ``dt``, with its tail if it may and that turns it less."""
    speed, heading = polar(velocity)
    cos, sin = dot(facing, heading), cross(facing, heading)
    gear = 1.0 if cos > -0.1 or twin.drives.lower[twin.agent, 0] == 0.0 else -1.0
    twin.inputs[0] = gear * min(speed, twin.drives.upper[twin.agent, 0]) * clip(2 * gear * cos, 0.0, 1.0)
    twin.inputs[1] = math.atan2(gear * sin, gear * cos) / dt * (speed > 0.0)


@inline
def command(twin: Twin, velocity: Vector, dt: float, fleeing: bool) -> None:
    """Set the twin's inputs to those within limits that bring it to a velocity, if held for ``dt``.

    A unicycle dodges by reversing. But ``fleeing``, it steers its nose, and so swings round: one that steers its tail
    away from a wall pushes its nose into it.
    """
    vehicle, drives, inputs, rest = twin.vehicle, twin.drives, twin.inputs, twin.rest
    lower, upper = drives.lower[twin.agent], drives.upper[twin.agent]
    drift, facing = handling(vehicle, twin.state, (lower, upper), twin.input_map, rest)
    store(twin.drift, drift)
    turns = drives.specs[twin.agent].turns
    if vehicle.follow:
        follow(vehicle, twin.state, velocity, (lower, upper), inputs)
    elif turns and not (fleeing and lower[0] < 0.0 and dot(facing, velocity) < 0.0):
        _turn_and_drive(twin, facing, velocity, dt)
    else:
        most = 1.0
        for j in range(len(inputs)):
            inputs[j] = 0.0
        add_velocity(twin.input_map, minus(velocity, drift), inputs)
        for j in range(len(inputs)):
            most = max(most, abs(inputs[j]) / max(upper[j], 1e-300))
        for j in range(len(inputs)):
            inputs[j] /= most
        if turns:  # by no more than a quarter turn
            inputs[1] = clip(inputs[1], -math.pi / 2 / dt, math.pi / 2 / dt)
    confine(drives, twin.agent, twin.input_map, twin.drift, rest, dt, inputs)


@inline
def slew(acting: Array, inputs: Array, rates: Array, dt: float) -> None:
    """Move a drive's input towards its command for ``dt``."""
    for j in range(len(inputs)):
        acting[j] += clip(inputs[j] - acting[j], -rates[j] * dt, rates[j] * dt)


@inline
def hold(twin: Twin, dt: float) -> None:
    """Hold the twin's inputs for ``dt``. It moves by what its drive has reached halfway."""
    rates = twin.drives.acceleration[twin.agent]
    slew(twin.acting, twin.inputs, rates, dt / 2)
    flow(twin.vehicle, twin.state, twin.acting, dt, twin.drift)
    slew(twin.acting, twin.inputs, rates, dt / 2)
