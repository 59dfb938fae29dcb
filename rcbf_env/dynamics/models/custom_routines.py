"""The routines of a user's ``Dynamics``, which call its functions through their addresses."""

import math

from rcbf_env.dynamics.steering import steer
from rcbf_env.dynamics.vehicles import EAST, Bounds, Vehicle, position_of
from rcbf_env.kernels import inline
from rcbf_env.kernels.pointers import copy, evaluate, scratch, scratch_vectors
from rcbf_env.kernels.tables import Array
from rcbf_env.kernels.vectors import ZERO, Vector, clip, dot, minus, norm, plus, polar, store, times, vector

F, G, POINT, FALLBACK, FOOTPRINT = range(5)  # in ``Vehicle.functions``
STEP = 1e-6  # of a central difference
SWEEPS = 1000  # of the search for the input that holds a point still, at most


@inline
def _rate(vehicle: Vehicle, state: Array, inputs: Array, g: Array, out: Array) -> None:
    evaluate(vehicle.functions[F], state, out)
    evaluate(vehicle.functions[G], state, g)
    for i in range(vehicle.state_size):
        for j in range(vehicle.input_size):
            out[i] += g[i * vehicle.input_size + j] * inputs[j]


@inline
def _shift(state: Array, step: float, direction: Array, first: int, stride: int, out: Array) -> None:
    for i in range(len(out)):
        out[i] = state[i] + step * direction[first + i * stride]


def flow(vehicle: Vehicle, state: Array, inputs: Array, dt: float, middle: Array) -> float:
    """Classical Runge-Kutta steps. The acceleration is twice the most that they meet. NaN leaves the state alone."""
    n, steps, change = vehicle.state_size, 2 if vehicle.rolled else 4, 0.0
    now, trial, rate, total, g, h = scratch(n), scratch(n), scratch(n), scratch(n), scratch(n * len(inputs)), dt / steps
    copy(state, now)
    for step in range(steps):
        copy(now, trial)
        copy(now, total)
        last = ZERO
        for stage in range(4):
            _rate(vehicle, trial, inputs, g, rate)
            _shift(total, h / (3 if 0 < stage < 3 else 6), rate, 0, 1, total)
            _shift(now, h if stage == 2 else h / 2, rate, 0, 1, trial)
            change = max(change, norm(minus(position_of(vehicle, rate), last)) if stage else 0.0)
            last = position_of(vehicle, rate)
        copy(total, now)
        if 2 * (step + 1) == steps:
            store(middle, position_of(vehicle, now))
    for value in now:
        if not math.isfinite(value):
            return math.nan
    copy(now, state[:n])
    return 4 * change / h


@inline
def _point(vehicle: Vehicle, state: Array, room: Array) -> Vector:
    if vehicle.functions[POINT] == 0:
        return position_of(vehicle, state)
    evaluate(vehicle.functions[POINT], state, room)
    return position_of(vehicle, room)


@inline
def _slope(
    vehicle: Vehicle, state: Array, direction: Array, first: int, stride: int, trial: Array, room: Array
) -> Vector:
    """How fast the point moves while the state moves along a direction."""
    if vehicle.functions[POINT] == 0:
        return (direction[first], direction[first + stride], direction[first + 2 * stride] if len(room) > 2 else 0.0)
    _shift(state, STEP, direction, first, stride, trial)
    ahead = _point(vehicle, trial, room)
    _shift(state, -STEP, direction, first, stride, trial)
    return times(0.5 / STEP, minus(ahead, _point(vehicle, trial, room)))


def span(vehicle: Vehicle, state: Array) -> tuple[Vector, float]:
    """Without a footprint of its own: the ball that spans the position and the point."""
    here, point = position_of(vehicle, state), _point(vehicle, state, scratch(3))
    return times(0.5, plus(here, 1.0, point)), norm(minus(point, here)) / 2


def hold_point(vehicle: Vehicle, state: Array, bounds: Bounds, input_map: Array, rest: Array) -> tuple[Vector, Vector]:
    """Without a fallback of its own: the input within limits that leaves the point least motion (Gauss-Seidel)."""
    n, m = vehicle.state_size, vehicle.input_size
    f, g, trial, room = scratch(n), scratch(n * m), scratch(n), scratch(vehicle.dimension)
    evaluate(vehicle.functions[F], state, f)
    evaluate(vehicle.functions[G], state, g)
    drift = left = _slope(vehicle, state, f, 0, 1, trial, room)
    for j in range(m):
        store(input_map[j], _slope(vehicle, state, g, j, m, trial, room))
        rest[j] = 0.0
    for _ in range(SWEEPS):
        before = left
        for j in range(m):
            column = vector(input_map[j])
            if dot(column, column) > 1e-18:
                step = clip(rest[j] - dot(column, left) / dot(column, column), bounds[0][j], bounds[1][j]) - rest[j]
                rest[j] += step
                left = plus(left, step, column)
        if not norm(minus(left, before)) > 1e-14 * norm(drift):
            break
    return drift, EAST


def drift(vehicle: Vehicle, state: Array, rates: Array) -> Vector:
    evaluate(vehicle.functions[F], state, rates)
    point = _slope(vehicle, state, rates, 0, 1, scratch(vehicle.state_size), scratch(vehicle.dimension))
    return times(0.5, plus(position_of(vehicle, rates), 1.0, point))


@inline
def _footprint(vehicle: Vehicle, state: Array, room: Array) -> tuple[Vector, float]:
    evaluate(vehicle.functions[FOOTPRINT], state, room)
    return position_of(vehicle, room), room[vehicle.dimension]


def footprint(vehicle: Vehicle, state: Array) -> tuple[Vector, float]:
    return _footprint(vehicle, state, scratch(4))


@inline
def _front(vehicle: Vehicle, state: Array, radius: float, room: Array) -> Vector:
    """The footprint's centre, moved by its growth from ``radius``: away from the position, or else where that heads."""
    center, grown = _footprint(vehicle, state, room)
    away = minus(center, position_of(vehicle, state))
    if grown != radius and dot(away, away) == 0.0:
        evaluate(vehicle.functions[F], state, room)
        away = position_of(vehicle, room)
    return plus(center, grown - radius, polar(away)[1])


@inline
def _handling(vehicle: Vehicle, state: Array, bounds: Bounds, input_map: Array, fallback: Array, g: Array) -> Vector:
    """An input's column is how a tick of it, at its limit, moves the footprint's front."""
    n, m, velocity = vehicle.state_size, vehicle.input_size, ZERO
    trial, room = scratch(n), scratch(max(n, 4))
    evaluate(vehicle.functions[G], state, g)
    evaluate(vehicle.functions[FALLBACK], state, fallback)
    radius = _footprint(vehicle, state, room)[1]
    for j in range(m):
        step = vehicle.constants[0] * bounds[1][j] / 2
        _shift(state, step, g, j, m, trial)
        ahead = _front(vehicle, trial, radius, room)
        _shift(state, -step, g, j, m, trial)
        store(input_map[j], times(0.5 / step, minus(ahead, _front(vehicle, trial, radius, room))))
        velocity = plus(velocity, -fallback[j], vector(input_map[j]))
    return velocity


def handling(vehicle: Vehicle, state: Array, bounds: Bounds, input_map: Array, rest: Array) -> tuple[Vector, Vector]:
    return _handling(vehicle, state, bounds, input_map, rest, scratch(vehicle.state_size * vehicle.input_size)), EAST


def follow(vehicle: Vehicle, state: Array, velocity: Vector, bounds: Bounds, inputs: Array) -> None:
    """Steer a point that lies ahead of the controlled one, along the position's velocity, so that turning moves it.

    An input that only aims the others, as a hovercraft's yaw does, turns them towards the velocity.
    """
    n, m = vehicle.state_size, vehicle.input_size
    columns, fallback, g, room = scratch_vectors(m), scratch(m), scratch(n * m), scratch(n * m)
    trial, rate, unused, plain, turned = scratch(n), scratch(n), scratch(m), scratch_vectors(m), scratch_vectors(m)
    drifting = _handling(vehicle, state, bounds, plain, fallback, g)
    _rate(vehicle, state, fallback, room, rate)
    moving = position_of(vehicle, rate)
    for j in range(m):
        _shift(state, STEP, g, j, m, trial)
        _rate(vehicle, trial, fallback, room, rate)
        swing = minus(position_of(vehicle, rate), moving)
        store(columns[j], plus(vector(plain[j]), vehicle.constants[1] / STEP, swing))
        if norm(vector(columns[j])) == 0.0:
            _handling(vehicle, trial, bounds, turned, unused, room)
            for k in range(m):
                swing = plus(swing, bounds[1][k], minus(vector(turned[k]), vector(plain[k])))
            if norm(swing) > 0.0:
                store(columns[j], times(norm(velocity) / bounds[1][j], polar(swing)[1]))
    steer(columns, minus(velocity, drifting), bounds[1], inputs[:m])
    if dot(velocity, velocity) == 0.0:
        copy(fallback, inputs[:m])
