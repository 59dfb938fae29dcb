"""The geometry of the built-in constraints: slack in metres, and its gradient. Then searches of the shapes."""

import math

import numpy as np

from rcbf_env.kernels import inline, kernel
from rcbf_env.kernels.records import BOUND, TETHER, Row, Shape
from rcbf_env.kernels.tables import Array, Table
from rcbf_env.kernels.vectors import ZERO, Vector, clip, cross, dot, minus, plus, polar, times, vector
from rcbf_env.world.state import Geometry, Node


@inline
def nearest_on_segment(point: Vector, start: Vector, span: Vector) -> Vector:
    squared = dot(span, span)
    if squared == 0.0:
        return start
    return plus(start, clip(dot(minus(point, start), span) / squared, 0.0, 1.0), span)


@inline
def shape_slack(shape: Shape, position: Vector, distance: float) -> tuple[float, Vector]:
    """How far ``position`` is beyond ``distance`` from an obstacle's core or a bound, and the way out."""
    start, span = vector(shape.start), vector(shape.span)
    if shape.kind == BOUND:
        return dot(minus(position, start), span) - distance, span
    length, direction = polar(minus(position, nearest_on_segment(position, start, span)))
    return length - distance, direction


@inline
def pair_slack(row: Row, position: Vector, other: Vector) -> tuple[float, Vector]:
    """A collision's or tether's slack, and its gradient in ``position``. That in ``other`` is the opposite."""
    length, direction = polar(minus(position, other))
    if row.kind == TETHER:
        return row.distance - length, times(-1.0, direction)
    return length - row.distance, direction


@inline
def distance_to(shape: Shape, point: Vector) -> float:
    """From a point to an obstacle's surface, or to a bound."""
    return shape_slack(shape, point, shape.radius)[0]


@inline
def cuts(before: Vector, after: Vector, shape: Shape) -> bool:
    """Whether a level path crosses a wall's centre line."""
    start, span, path = vector(shape.start), vector(shape.span), minus(after, before)
    offset, area = minus(start, before), cross(path, span)
    if area == 0.0 or offset[2] != 0.0 or span[2] != 0.0:
        return False
    return 0.0 <= cross(offset, span) / area <= 1.0 and 0.0 <= cross(offset, path) / area <= 1.0


@inline
def slack_along(shape: Shape, before: Vector, after: Vector, distance: float) -> float:
    """The least ``shape_slack`` on a straight path."""
    if shape.kind != BOUND and cuts(before, after, shape):
        return -distance
    lowest = min(shape_slack(shape, before, distance)[0], shape_slack(shape, after, distance)[0])
    for end in range(2):
        corner = plus(vector(shape.start), float(end), vector(shape.span))
        lowest = min(lowest, shape_slack(shape, nearest_on_segment(corner, before, minus(after, before)), distance)[0])
    return lowest


@inline
def own_geometry(geometry: Geometry, unit: int) -> Geometry:
    """What stands in that unit's world. Shapes keep their numbers, so ``shapes[row.other]`` needs no such call."""
    if len(geometry.drawn) == 0:
        return geometry
    own = geometry.sections[geometry.drawn[unit]]
    return Geometry(
        geometry.shapes, geometry.arena, geometry.nodes[own.first_node : own.last_node], own.first, own.first_bound,
        own.first_edge, own.edges, own.enclosed, geometry.spacing, geometry.sections, geometry.drawn,
    )  # fmt: skip


@inline
def _may_touch(box: Node, start: Vector, span: Vector, reach: float) -> bool:
    """False only if the box lies further than ``reach`` from the segment."""
    squared = 0.0
    for i in range(3):
        end = start[i] + span[i]
        squared += max(box.low[i] - max(start[i], end), min(start[i], end) - box.high[i], 0.0) ** 2
    if squared > reach * reach or squared == np.inf:
        return False
    if span[0] == 0.0 or span[1] == 0.0:
        return True
    size = minus(vector(box.high), vector(box.low))
    aside = abs(cross(span, minus(plus(vector(box.low), 0.5, size), start)))
    return aside <= 0.5 * (abs(span[0]) * size[1] + abs(span[1]) * size[0]) + reach * (abs(span[0]) + abs(span[1]))


@inline
def _after(node: int) -> int:
    """The node that follows all below ``node``, or 0 at the end."""
    while node & 1:
        node >>= 1
    return node + 1 if node else 0


@inline
def next_shape(nodes: Table[Node], last: int, start: Vector, span: Vector, reach: float) -> int:
    """The index's next leaf that may lie within ``reach`` of a segment. ``last`` is 0 at first, as is the last answer.

    ``reach`` may shrink from call to call.
    """
    node = _after(last) if last else 1
    while node:
        if not _may_touch(nodes[node], start, span, max(reach, 0.0)):
            node = _after(node)
        elif 2 * node >= len(nodes):
            break
        else:
            node *= 2
    return node


@inline
def _insert(shapes: Table[Shape], center: Vector, k: int, distance: float, count: int, out: Array) -> int:
    """Put shape ``k`` among the ``count`` in ``out``, by distance and then by number. Returns the new count."""
    low, high = 0, count
    while low < high:
        middle = (low + high) // 2
        other = distance_to(shapes[out[middle]], center)
        if other < distance or (other == distance and out[middle] < k):
            low = middle + 1
        else:
            high = middle
    count = min(count + 1, len(out))
    for i in range(count - 1, low, -1):
        out[i] = out[i - 1]
    if low < count:
        out[low] = k
    return count


@inline
def obstacles_near(geometry: Geometry, center: Vector, reach: float, out: Array) -> int:
    """``shapes_near``, without the bounds."""
    shapes, nodes = geometry.shapes, geometry.nodes
    trial = reach if reach < np.inf else geometry.spacing
    while len(out):
        count, limit, node = 0, trial, next_shape(nodes, 0, center, ZERO, trial)
        while node:
            k = nodes[node].shape
            distance = distance_to(shapes[k], center)
            if distance <= limit:
                count = _insert(shapes, center, k, distance, count, out)
                if count == len(out):
                    limit = distance_to(shapes[out[count - 1]], center)
            node = next_shape(nodes, node, center, ZERO, limit)
        if count == min(len(out), geometry.first_bound - geometry.first + geometry.edges) or not trial < reach:
            return count
        trial *= 4
    return 0


@inline
def shapes_near(geometry: Geometry, center: Vector, reach: float, out: Array) -> int:
    """Write to ``out`` the shapes within ``reach`` of ``center``, nearest first and as many as fit, and count them."""
    count = obstacles_near(geometry, center, reach, out)
    for k in range(geometry.first_bound, geometry.first_edge):
        distance = distance_to(geometry.shapes[k], center)
        if distance <= reach:
            count = _insert(geometry.shapes, center, k, distance, count, out)
    return count


@inline
def clearance(geometry: Geometry, point: Vector, most: float) -> tuple[float, Vector]:
    """The distance to the nearest shape and the way from it, or ``most`` and no way. It ignores solids' insides."""
    shapes, nodes, least, away = geometry.shapes, geometry.nodes, most, ZERO
    for k in range(geometry.first_bound, geometry.first_edge):
        slack, normal = shape_slack(shapes[k], point, 0.0)
        if slack < least:
            least, away = slack, normal
    node = next_shape(nodes, 0, point, ZERO, least)
    while node:
        shape = shapes[nodes[node].shape]
        slack, normal = shape_slack(shape, point, shape.radius)
        if slack < least:
            least, away = slack, normal
        node = next_shape(nodes, node, point, ZERO, least)
    return least, away


@inline
def clearance_along(geometry: Geometry, before: Vector, after: Vector, least: float, most: float) -> float:
    """The least clearance on a straight path, up to ``most``. Any answer below ``least`` ends the search."""
    shapes, nodes, path = geometry.shapes, geometry.nodes, minus(after, before)
    for k in range(geometry.first_bound, geometry.first_edge):
        most = min(most, distance_to(shapes[k], before), distance_to(shapes[k], after))
    node = next_shape(nodes, 0, before, path, most)
    while node and most >= least:
        shape = shapes[nodes[node].shape]
        most = min(most, slack_along(shape, before, after, shape.radius))
        node = next_shape(nodes, node, before, path, most)
    return most


@inline
def in_solid(geometry: Geometry, point: Vector) -> bool:
    """By the edges that a ray along x crosses. Each has the free side on its left, so solids may overlap."""
    shapes, nodes, ray, depth = geometry.shapes, geometry.nodes, (1e300, 0.0, 0.0), int(geometry.enclosed)
    # Off the round numbers that corners lie on, where an edge's rounded end might miss the next one's start.
    point = (point[0], point[1] + 1e-11 * math.pi * (1 + abs(point[1])), 0.0)
    node = next_shape(nodes, 0, point, ray, 0.0) if geometry.edges else 0
    while node:
        shape = shapes[nodes[node].shape]
        offset, span = minus(point, vector(shape.start)), vector(shape.span)
        spans_ray = (offset[1] >= 0.0) != (offset[1] >= span[1])
        if nodes[node].shape >= geometry.first_edge and spans_ray and cross(span, offset) * span[1] > 0.0:
            depth += -1 if span[1] > 0.0 else 1
        node = next_shape(nodes, node, point, ray, 0.0)
    return depth > 0


@inline
def way_out_of_solid(geometry: Geometry, point: Vector) -> int:
    """The half-plane of the nearest edge that ``point`` lies behind."""
    shapes, nodes, least, best = geometry.shapes, geometry.nodes, np.inf, geometry.first_edge
    node = next_shape(nodes, 0, point, ZERO, least)
    while node:
        k = nodes[node].shape
        behind = -distance_to(shapes[k + geometry.edges], point) if k >= geometry.first_edge else -1.0
        if behind >= 0.0:
            # Of two edges that meet at the nearest corner, the one that it is further behind.
            distance = distance_to(shapes[k], point) * (1 + 1e-6) - 1e-6 * behind
            if distance < least:
                least, best = distance, k
        node = next_shape(nodes, node, point, ZERO, least)
    return best + geometry.edges


@kernel
def _clearances(points: Array, units: Array, pool: Geometry, most: float, out: Array) -> None:
    for i in range(len(points)):
        point, geometry = vector(points[i]), own_geometry(pool, units[i * len(units) // len(points)])
        out[i] = -np.inf if in_solid(geometry, point) else clearance(geometry, point, most)[0]


def clearances(geometry: Geometry, points: Array, most: float, units: Array | None = None) -> Array:
    """The distance from each point ``(..., 3)`` to the nearest shape, up to ``most``. Inside a solid it is -inf.

    In a pool, ``units`` names for each entry of the first axis a unit of its world.
    """
    out, units = np.empty(points.shape[:-1]), np.zeros(1, np.int64) if units is None else units
    _clearances(np.array(points, float, order="C").reshape(-1, 3), units, geometry, float(most), out.reshape(-1))
    return out
