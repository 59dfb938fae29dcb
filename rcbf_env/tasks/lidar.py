"""Level rays from each robot to the nearest obstacle, bound or other agent."""

import math
from typing import NamedTuple

import numpy as np

from rcbf_env.kernels import hot_kernel, inline
from rcbf_env.kernels.pointers import scratch, scratch_vectors
from rcbf_env.kernels.records import Body
from rcbf_env.kernels.tables import Array, Grid, Indices
from rcbf_env.kernels.vectors import ZERO, Vector, cross, dot, minus, plus, polar, store, times, vector
from rcbf_env.world.geometry import in_solid, next_shape, own_geometry
from rcbf_env.world.state import Geometry, Roster

HAIR = 1e-9  # the least half-thickness of a wall, so that rounding lets no ray through a corner
FEW = 8  # obstacles in range that every ray is tried on. For any more, each ray searches the index itself


class Lidar(NamedTuple):
    rays: Array  # (rays, 2): the cosine and sine of each one's angle from the heading
    reach: float  # metres
    column: int  # where the rays begin in an observation


def make_lidar(rays: int, reach: float, column: int = 0) -> Lidar:
    angles = np.linspace(0, 2 * np.pi, rays, endpoint=False)
    return Lidar(np.column_stack([np.cos(angles), np.sin(angles)]), float(reach), column)


@inline
def _to_ball(offset: Vector, ray: Vector, radius: float) -> float:
    """How many times ``ray`` leads from ``offset`` into the ball about the origin; inf if it never does."""
    closing, outside = -dot(offset, ray), dot(offset, offset) - radius * radius
    if outside <= 0.0:
        return 0.0
    if closing <= 0.0:
        return np.inf
    # From the point of closest approach. The quadratic's discriminant would lose a small radius to rounding.
    squared = dot(ray, ray)
    miss = plus(offset, closing / squared, ray)
    spare = radius * radius - dot(miss, miss)
    return outside / (closing + math.sqrt(squared * spare)) if spare >= 0.0 else np.inf


@inline
def _to_rod(offset: Vector, ray: Vector, span: Vector, radius: float) -> float:
    """The distance along a unit ``ray`` from ``offset`` to the thick segment from the origin to ``span``."""
    if span == ZERO:
        return _to_ball(offset, ray, radius)
    length, axis = polar(span)
    ends = min(_to_ball(offset, ray, radius), _to_ball(minus(offset, span), ray, radius))
    # Seen along its axis, the side of a thick segment is a ball.
    across, drift = plus(offset, -dot(offset, axis), axis), plus(ray, -dot(ray, axis), axis)
    side = _to_ball(across, drift, radius)
    return min(ends, side) if 0.0 <= dot(plus(offset, side, ray), axis) <= length else ends


@inline
def _shorten(ranges: Array, rays: Array, offset: Vector, span: Vector, radius: float) -> None:
    """End the rays that meet a thick segment there."""
    middle, half = plus(offset, -0.5, span), times(0.5, span)
    for i in range(len(ranges)):
        ray = vector(rays[i])
        if abs(cross(ray, middle)) - abs(cross(ray, half)) <= radius + 2 * HAIR:  # Else all of it lies to one side.
            ranges[i] = min(ranges[i], _to_rod(offset, ray, span, max(radius, HAIR)))


@inline
def _cast_on_shapes(geometry: Geometry, here: Vector, reach: float, rays: Array, ranges: Array) -> None:
    """Shorten each ray to the first bound or obstacle that it meets."""
    shapes, nodes = geometry.shapes, geometry.nodes
    for bound in shapes[geometry.first_bound : geometry.first_edge]:
        height = dot(minus(here, vector(bound.start)), vector(bound.span))
        for i in range(len(ranges)):
            closing = -dot(vector(rays[i]), vector(bound.span))
            ranges[i] = min(ranges[i], 0.0 if height <= 0.0 else height / closing if closing > 0.0 else np.inf)
    node = 0
    for _ in range(FEW):
        node = next_shape(nodes, node, here, ZERO, reach)
        if not node:
            return
        shape = shapes[nodes[node].shape]
        _shorten(ranges, rays, minus(here, vector(shape.start)), vector(shape.span), shape.radius)
    for i in range(len(ranges)):
        leaf = next_shape(nodes, node, here, times(ranges[i], vector(rays[i])), 0.0)
        while leaf:
            shape = shapes[nodes[leaf].shape]
            _shorten(ranges[i : i + 1], rays[i:], minus(here, vector(shape.start)), vector(shape.span), shape.radius)
            leaf = next_shape(nodes, leaf, here, times(ranges[i], vector(rays[i])), 0.0)


@hot_kernel
def scan(units: Indices, roster: Roster, pool: Geometry, bodies: Grid[Body], lidar: Lidar, out: Array) -> None:
    """Fill the rays' columns of the units' rows of ``out`` with each ray's distance, as a share of the reach."""
    agents, team = roster.agents, roster.team
    rays, ranges = scratch_vectors(len(lidar.rays)), scratch(len(lidar.rays))
    for u in units:
        w, a = u // len(team), team[u % len(team)]
        body = bodies[w, a]
        here, geometry = vector(body.position), own_geometry(pool, u)
        reach = 0.0 if in_solid(geometry, here) else lidar.reach
        for i in range(len(ranges)):
            cos, sin, ranges[i] = lidar.rays[i, 0], lidar.rays[i, 1], reach
            store(rays[i], (body.cos * cos - body.sin * sin, body.sin * cos + body.cos * sin, 0.0))
        for b in range(len(agents)):
            offset, radius = minus(here, vector(bodies[w, b].position)), agents[b].radius
            if b != a and bodies[w, b].present and dot(offset, offset) < (reach + radius) ** 2:
                _shorten(ranges, rays, offset, ZERO, radius)
        _cast_on_shapes(geometry, here, reach, rays, ranges)
        for i in range(len(ranges)):
            out[u, lidar.column + i] = ranges[i] / lidar.reach
