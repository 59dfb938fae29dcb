"""For a vehicle with a turning radius, a detour comes too late. It veers in good time, and shunts where it is stuck."""

import math

import numpy as np

from rcbf_env.dynamics.steering import add_velocity, velocity_of
from rcbf_env.dynamics.vehicles import follow
from rcbf_env.filters.estimate.stage import Known
from rcbf_env.filters.rows.halfspaces import Halfspace, in_use, missing
from rcbf_env.kernels import hot_kernel
from rcbf_env.kernels.pointers import copy
from rcbf_env.kernels.records import COLLISION, TEAM
from rcbf_env.kernels.tables import Array, Grid, HoldsArrays, Indices, Int32, Record, Table
from rcbf_env.kernels.vectors import ZERO, clip, dot, left_of, minus, norm, plus, polar, times, vector
from rcbf_env.sensing.view import View
from rcbf_env.world.layout import Layout

SIGHT = 4.0  # turning radii, at full speed, before a meeting at which it begins to veer
WIDTH = 1.1  # of the two footprints that it means to pass by
ALONG = 0.8  # the cosine between two courses from which they merge, and one falls in behind the other
STUCK = 0.05  # the share of its speed below which it stands
SHUNT = 2.5  # how long it backs, in times that a turning radius takes at full speed


class Helm(Record):
    beat: float  # seconds that its turning radius takes at full speed; 0 if it has none
    backing: float  # seconds left of a shunt
    side: float  # 1 if that swings its nose to the left, else -1
    culprit: Int32  # the row that it veers or shunts for, or -1


class Turning(HoldsArrays):
    """``veer`` comes before the rest of steering, and ``shunt`` after."""

    def __init__(self, layout: Layout, view: View) -> None:
        self.view, self.helms = view, Helm.zeros(len(view.own))
        self.helms["beat"] = np.array([model.turning for model in layout.models])[view.own["agent"]] / view.own["speed"]
        self._inputs, self._bounds = np.zeros_like(view.limits), (layout.actuators.lower, layout.actuators.upper)

    def veer(self, units: Array, known: Known, nominal: Array) -> Array:
        _veer(units, self.view, known, self.helms, nominal, self._inputs)
        return self._inputs

    def shunt(self, units: Array, rows: Grid[Halfspace], changes: Array, targets: Array, culprits: Array) -> None:
        _shunt(units, self.view, rows, self.helms, self._bounds, (self._inputs, changes, targets, culprits))


@hot_kernel
def _veer(units: Indices, view: View, known: Known, helms: Table[Helm], nominal: Array, inputs: Array) -> None:
    """Each of two takes half of the turn that brings their relative velocity to the collision cone's right edge."""
    for u in units:
        me, helm, angle = view.own[u], helms[u], 0.0
        copy(nominal[u], inputs[u])
        speed, heading = polar(velocity_of(view.input_maps[u], vector(me.drift), nominal[u]))
        speed, sight = min(speed, me.speed), SIGHT * helm.beat
        helm.backing = helm.backing - me.elapsed if me.elapsed > 0.0 else 0.0
        helm.culprit = helm.culprit if helm.backing > 0.0 else -1
        for k in range(view.rows.shape[1] if sight > 0.0 and speed > STUCK * me.speed else 0):
            row = view.rows[u, k]
            if row.kind != COLLISION or row.party != TEAM or known.beliefs[u, row.slot].agent != row.other:
                continue
            distance, way = polar(minus(vector(known.estimates[u, row.slot]), vector(me.center)))
            motion = vector(known.beliefs[u, row.slot].velocity)
            approach = minus(times(speed, heading), motion)
            closing, width = dot(approach, way), clip(WIDTH * (distance - row.value), 0.0, distance)
            if distance - width < closing * sight and dot(motion, heading) <= ALONG * norm(motion):
                cone, off = math.asin(width / distance), math.atan2(dot(approach, left_of(way)), closing)
                half = (cone + off) * min(1 - (distance - width) / (closing * sight), 0.5)
                if closing > norm(approach) * math.cos(cone) and half > angle:
                    angle, helm.culprit = half, k
        if angle > 0.0:
            add_velocity(view.input_maps[u], times(-speed * math.sin(angle), left_of(heading)), inputs[u])
            for j in range(inputs.shape[1]):
                inputs[u, j] = clip(inputs[u, j], -view.limits[u, j], view.limits[u, j])


@hot_kernel
def _shunt(
    units: Indices,
    view: View,
    rows: Grid[Halfspace],
    helms: Table[Helm],
    bounds: tuple[Array, Array],
    steering: tuple[Array, Array, Array, Array],
) -> None:
    """A car that stands before a row, and is being steered round it, backs away with its nose swinging that way."""
    nominal, changes, targets, culprits = steering
    for u in units:
        me, helm, vehicle, facing = view.own[u], helms[u], view.vehicles[view.own[u].agent], vector(view.own[u].facing)
        wish, change = velocity_of(view.input_maps[u], vector(me.drift), nominal[u]), vector(changes[u])
        standing = helm.beat > 0.0 and vehicle.follow != 0 and norm(vector(me.drift)) < STUCK * me.speed
        if standing and helm.backing <= 0.0 and dot(wish, facing) > 0.0 and change != ZERO:
            for space in rows[u][: in_use(rows[u])]:
                if missing(space, times(2 * STUCK * me.speed, facing)) > 0.0:
                    helm.backing, helm.culprit = SHUNT * helm.beat, space.row
                    helm.side = math.copysign(1.0, dot(plus(wish, 1.0, change), left_of(facing)))
        if helm.backing > 0.0:
            # A way that lies behind its beam is one that it turns to in reverse.
            way = times(me.speed, plus(times(-0.75, facing), 1.3 * helm.side, left_of(facing)))
            follow(vehicle, view.states[u], way, (bounds[0][me.agent], bounds[1][me.agent]), targets[u])
        if helm.culprit >= 0 and (helm.backing > 0.0 or change == ZERO):
            culprits[u] = helm.culprit
