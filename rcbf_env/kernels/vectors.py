"""Three-dimensional vectors as tuples, which kernels keep in registers. A planar world has z = 0."""

import math

from rcbf_env.kernels import inline
from rcbf_env.kernels.tables import Array

Vector = tuple[float, float, float]
ZERO = (0.0, 0.0, 0.0)


@inline
def vector(source: Array) -> Vector:
    return (source[0], source[1], source[2])


@inline
def store(target: Array, a: Vector) -> None:
    target[0] = a[0]
    target[1] = a[1]
    target[2] = a[2]


@inline
def plus(a: Vector, factor: float, b: Vector) -> Vector:
    """a + factor · b"""
    return (a[0] + factor * b[0], a[1] + factor * b[1], a[2] + factor * b[2])


@inline
def minus(a: Vector, b: Vector) -> Vector:
    return (a[0] - b[0], a[1] - b[1], a[2] - b[2])


@inline
def times(factor: float, a: Vector) -> Vector:
    return (factor * a[0], factor * a[1], factor * a[2])


@inline
def dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inline
def cross(a: Vector, b: Vector) -> float:
    """The upward part of a × b: positive if ``b`` lies to the left of ``a``."""
    return a[0] * b[1] - a[1] * b[0]


@inline
def norm(a: Vector) -> float:
    return math.sqrt(dot(a, a))


@inline
def polar(a: Vector) -> tuple[float, Vector]:
    """Length and direction. The zero vector points along x."""
    length = norm(a)
    return length, times(1.0 / length, a) if length > 1e-150 else (1.0, 0.0, 0.0)


@inline
def left_of(a: Vector) -> Vector:
    """The level unit vector a quarter turn to the left of ``a``."""
    return polar((-a[1], a[0], 0.0))[1]


@inline
def clip(value: float, low: float, high: float) -> float:
    return low if value < low else high if value > high else value


@inline
def put_seen(out: Array, at: int, a: Vector, facing: Vector, dimension: int) -> int:
    """Write ``a`` in the level frame whose x axis is ``facing``, clipped to [-1, 1]. Returns the next free index."""
    out[at] = clip(facing[0] * a[0] + facing[1] * a[1], -1.0, 1.0)
    out[at + 1] = clip(cross(facing, a), -1.0, 1.0)
    if dimension == 3:
        out[at + 2] = clip(a[2], -1.0, 1.0)
    return at + dimension
