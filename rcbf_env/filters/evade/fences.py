"""What a robot plans among. Constraints become fences, so that there is one slack, and one way to slide.

An uncontrollable agent that moves is a forecast instead, and a tether to one is left to its row.
"""

from rcbf_env.dynamics.steering import deflect
from rcbf_env.kernels import inline
from rcbf_env.kernels.records import TETHER, Shape
from rcbf_env.kernels.tables import Int32, Table, Triple
from rcbf_env.kernels.vectors import ZERO, Vector, dot, minus, store, times, vector
from rcbf_env.world.geometry import shape_slack

RECOVERY = 0.3  # the most of its speed that a robot spends on getting room back, so that it mainly gets along


class Fence(Shape):
    """A shape to keep ``radius`` away from, or for the kind ``TETHER``, a point to stay within ``radius`` of."""

    opening: float  # m/s at which its slack is expected to grow, as another makes way or comes along
    row: Int32  # the View's row that it stands for, or -1
    slack: float  # this and its gradient are those of the last ``survey``
    normal: Triple


@inline
def place(out: Fence, kind: int, start: Vector, span: Vector, radius: float, row: int) -> None:
    """Fill a fence that does not open."""
    store(out.start, start)
    store(out.span, span)
    out.kind, out.radius, out.opening, out.row = kind, radius, 0.0, row


@inline
def survey(fences: Table[Fence], point: Vector, time: float) -> None:
    """Measure each fence from where the robot will be in ``time`` seconds."""
    for fence in fences:
        slack, normal = shape_slack(fence, point, fence.radius)
        sign = -1.0 if fence.kind == TETHER else 1.0
        fence.slack = sign * slack + fence.opening * time
        store(fence.normal, times(sign, normal))


@inline
def slide(fences: Table[Fence], heading: Vector, step: tuple[float, float, float]) -> tuple[Vector, float]:
    """Turn a heading no more than it takes to end a step with some room to each fence.

    ``step`` is its speed, its seconds and that room. Also returns the share of the step that is free.
    """
    (speed, dt, room), last, last_least, free = step, ZERO, -1.0, 1.0
    for fence in fences:
        if fence.slack - room >= speed * dt:
            continue
        # The least that the heading must have along the normal.
        normal, least = vector(fence.normal), min((room - fence.slack) / (speed * dt), RECOVERY)
        bent = deflect(heading, normal, least)
        # In a corner, it slides along this fence away from the last.
        if dot(bent, last) < last_least - 1e-9 and dot(heading, normal) < least:
            mirrored = minus(times(2 * least, normal), bent)
            bent = mirrored if dot(mirrored, last) > dot(bent, last) else bent
            if dot(bent, last) < min(last_least, 0.0):
                free = min(free, (room / (speed * dt) - last_least) / -dot(bent, last))
        heading = bent
        if dot(heading, normal) - least < dot(heading, last) - last_least:
            last, last_least = normal, least
    return heading, max(free, 0.0)
