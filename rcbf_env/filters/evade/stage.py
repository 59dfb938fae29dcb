"""Replaces the target of a robot that it would leave no way out from an uncontrollable agent."""

from typing import NamedTuple

import numpy as np

from rcbf_env.dynamics.actuators import Actuators
from rcbf_env.dynamics.steering import velocity_of
from rcbf_env.dynamics.vehicles import position_of
from rcbf_env.filters.claims import handed_on, higher, stake
from rcbf_env.filters.estimate.stage import Known
from rcbf_env.filters.evade.constants import Constants
from rcbf_env.filters.evade.fences import Fence, survey
from rcbf_env.filters.evade.motion import Twin, command, hold, slew, whereabouts
from rcbf_env.filters.evade.rollouts import FIRST, STEPS, Scale, Scene, course
from rcbf_env.filters.evade.scenes import (
    Sight,
    count_on_teammates,
    fences,
    is_fresh,
    is_threat,
    runners,
    stands,
    threats,
)
from rcbf_env.filters.evade.search import Choice, WayOut, follow_target, manoeuvres, search
from rcbf_env.filters.evade.threats import Forecast, Suspicion, soonest, suspect
from rcbf_env.filters.gains import RowGains
from rcbf_env.filters.guard.governor import sliding
from rcbf_env.filters.rows.halfspaces import THREAT, Halfspace, in_use, keep_first
from rcbf_env.filters.steer.stage import Aim, empty_aim
from rcbf_env.kernels import hot_kernel, inline
from rcbf_env.kernels.pointers import copy, scratch, scratch_vectors
from rcbf_env.kernels.tables import Array, Grid, HoldsArrays, Indices, Table
from rcbf_env.kernels.vectors import ZERO, clip, dot, minus, norm, store, times, vector
from rcbf_env.sensing.view import View
from rcbf_env.world.geometry import own_geometry
from rcbf_env.world.layout import Layout
from rcbf_env.world.state import Geometry

SHAPES = 16  # the nearest that a robot plans among


class Plans(NamedTuple):
    """What the stage keeps, and what it writes."""

    ways: Table[WayOut]  # (units,)
    suspicions: Grid[Suspicion]  # (units, slots)
    acting: Array  # (units, input size): the input that each drive is reckoned to have reached
    paths: Array  # (units, 2, STEPS, 3): the way out in use, and the last one tried
    evading: Array  # (units,)
    dangers: Array  # (units,): what it claims for itself while it evades
    aim: Aim
    halfspaces: Grid[Halfspace]


class Setting(NamedTuple):
    """What does not change, and room for one unit's scene. A call uses the room of its first unit."""

    c: Constants
    moves: Array  # (moves, 4): a heading, and a share of the top speed
    scales: Table[Scale]  # (units,)
    drives: Actuators
    geometry: Geometry
    robots: int  # agents from this number up are people
    speed_bound: float  # negative if it is to be learned
    forecasts: Grid[Forecast]
    fences: Grid[Fence]
    near: Array  # (units, SHAPES)


def _scales(layout: Layout, view: View, c: Constants) -> Table[Scale]:
    agents, firsts, robots = np.unique(view.own["agent"], return_index=True, return_inverse=True)
    scales: Table[Scale] = Scale.zeros(len(agents))
    for scale, me in zip(scales, view.own[firsts].view(np.recarray), strict=True):
        model = layout.models[me.agent]
        radius = me.radius + model.loiter
        room = c.clearance * me.radius + c.swell * model.lag * me.speed + 3 * sliding(me, True)
        stride = min(model.lag or np.inf, 1 / (2 * model.agility) if model.agility else np.inf)
        scale["radius"], scale["speed"], scale["top_speed"] = radius, me.speed, me.top_speed
        scale["unit"], scale["room"], scale["stride"] = radius / me.speed, room, stride
    return scales[robots]


class Evade(HoldsArrays):
    """Returns its ``aim`` and ``halfspaces``. With nobody to evade or no look-ahead, those are ``aim`` and ``rows``.

    Attributes:
        evading, dangers: Those of ``Plans``.
    """

    def __init__(self, layout: Layout, view: View, gains: RowGains, aim: Aim, rows: Grid[Halfspace]) -> None:
        self.view, self.active = view, gains.look_ahead and len(layout.agents) > len(layout.team)
        self.aim, self.halfspaces = (empty_aim(view), np.zeros_like(rows)) if self.active else (aim, rows)
        self.inputs, self.culprits, (units, slots) = self.aim.targets, self.aim.culprits, view.peers.shape
        self.evading, self.dangers = np.zeros(units, bool), np.zeros(units)
        if not self.active:
            return
        memories = WayOut.zeros(units), Suspicion.zeros((units, slots)), np.zeros_like(view.limits)
        paths, c = np.zeros((units, 2, STEPS, 3), np.float32), Constants(float(gains.suspicion))
        self.plans = Plans(*memories, paths, self.evading, self.dangers, self.aim, self.halfspaces)
        self.setting = Setting(
            c,
            manoeuvres(layout.dimension),
            _scales(layout, view, c),
            layout.actuators,
            layout.geometry,
            len(layout.names),
            -1.0 if gains.speed_bound is None else float(gains.speed_bound),
            Forecast.zeros((units, slots + 1)),
            Fence.zeros((units, SHAPES + rows.shape[1])),
            np.zeros((units, SHAPES), np.int64),
        )

    def reset(self, units: Array) -> None:
        if self.active:
            self.plans.ways[units] = self.aim.claims[units] = 0
            self.evading[units] = self.dangers[units] = 0
            self.plans.suspicions["agent"][units] = -1

    def __call__(
        self, units: Array, known: Known, aim: Aim, rows: Grid[Halfspace], held: Array
    ) -> tuple[Aim, Grid[Halfspace]]:
        """``held`` is the input that each was given at the last tick."""
        if self.active:
            _copy(units, aim, rows, self.aim, self.halfspaces)
            _look(units, self.view, known, held, self.setting, self.plans)
        return self.aim, self.halfspaces

    def path(self, unit: int) -> Array:
        """For pictures: points along the way out."""
        return np.vstack([self.view.own["center"][unit], self.plans.paths[unit, 0]])


@hot_kernel
def _copy(units: Indices, aim: Aim, rows: Grid[Halfspace], out: Aim, halfspaces: Grid[Halfspace]) -> None:
    for u in units:
        out.claims[u], out.culprits[u] = aim.claims[u], -1
        copy(aim.targets[u], out.targets[u])
        used = in_use(rows[u])
        for k in range(used):
            halfspaces[u, k] = rows[u, k]
        keep_first(halfspaces[u], used)


@inline
def _ease(sight: Sight, spaces: Table[Halfspace]) -> None:
    """Keep the rows from undoing a way out. Those of the team fall to their floors, which the guard would hold."""
    me = sight.me
    last = max(sight.c.last * sight.scale.unit, me.hold)
    for space in spaces:
        row = sight.rows[space.row]
        if space.role == THREAT and is_fresh(sight, row) and not stands(sight, row):
            # All that is left of this row is to avoid a contact within the next moment.
            slack = max(norm(minus(vector(me.position), vector(sight.estimates[row.slot]))) - row.distance, row.value)
            approach = dot(vector(space.direction), vector(space.motion))
            space.bound, space.advice = min(space.bound, approach - slack / last), np.inf
        elif space.floor > -np.inf and row.value > 0.0:
            space.bound = space.floor


@inline
def _watch(sight: Sight) -> None:
    """Note who is heading for the robot."""
    for row in sight.rows:
        if is_threat(sight, row):
            there = vector(sight.estimates[row.slot])
            suspect(sight.me, sight.suspicions[row.slot], sight.beliefs[row.slot], there, sight.scale.unit, sight.c)


@inline
def _rewind(twin: Twin, state: Array, acting: Array) -> float:
    """Put the twin where the robot will be when its drive heeds the next command. Returns how soon that is."""
    latency = twin.drives.specs[twin.agent].latency
    copy(state, twin.state)
    copy(acting, twin.acting)
    copy(acting, twin.inputs)
    for j in range(len(acting)):  # A model leaves the entries alone that are always zero.
        store(twin.input_map[j], ZERO)
        twin.rest[j] = 0.0
    if latency > 0.0:
        hold(twin, latency)
    return latency


@hot_kernel
def _look(units: Indices, view: View, known: Known, held: Array, setting: Setting, plans: Plans) -> None:
    c, drives, size, length = setting.c, setting.drives, held.shape[1], view.states.shape[1]
    forecasts, walls, near = setting.forecasts[units[0]], setting.fences[units[0]], setting.near[units[0]]
    state, acting, inputs, rest, drift = scratch(length), scratch(size), scratch(size), scratch(size), scratch(3)
    input_map = scratch_vectors(size)
    first_state, first_acting, target = scratch(length), scratch(size), scratch(size)
    for u in units:
        me, way, scale = view.own[u], plans.ways[u], setting.scales[u]
        estimates, beliefs, suspicions = known.estimates[u], known.beliefs[u], plans.suspicions[u]
        sight = Sight(me, view.rows[u], estimates, beliefs, suspicions, scale, c, setting.robots, setting.speed_bound)
        _watch(sight)
        if me.elapsed > 0.0:
            slew(plans.acting[u], held[u], drives.acceleration[me.agent], me.elapsed)
        else:
            copy(view.rest[u], plans.acting[u])
        way.due -= me.elapsed
        due = way.due <= 1e-9
        if due:
            way.due = (c.period * scale.unit // me.hold) * me.hold
        elif not plans.evading[u]:
            continue

        # Who is to be evaded, and what else is in the way.
        danger, plans.dangers[u] = plans.dangers[u], 0.0
        count, nearest = threats(sight, forecasts)
        running, highest = runners(sight, danger, forecasts[count:])
        if nearest == np.inf and running == 0:
            plans.evading[u] = False
            continue
        horizon, pursuit, shapes = 0.0, 0.0, (own_geometry(setting.geometry, u), near)
        for threat in forecasts[: count + running]:
            horizon, pursuit = max(horizon, threat.horizon), max(pursuit, threat.pursuit)
        spaces = plans.halfspaces[u][: in_use(plans.halfspaces[u])]
        standing = fences(sight, spaces, shapes, me.top_speed * horizon, danger, walls)
        for j in range(size):
            target[j] = clip(plans.aim.targets[u, j], drives.lower[me.agent, j], drives.upper[me.agent, j])
        wish = velocity_of(view.input_maps[u], vector(me.drift), target)
        scene = Scene(forecasts[: count + running], walls[:standing], scale, wish, horizon, pursuit, me.hold, c)
        origin = minus(vector(me.position), position_of(view.vehicles[me.agent], view.states[u]))
        twin = Twin(me.agent, view.vehicles[me.agent], drives, origin, state, acting, inputs, input_map, rest, drift)

        # Is there a way out after following the target? If not, choose the best one from here.
        choice = Choice(setting.moves, first_state, first_acting, plans.paths[u])
        for evading in (False, True):
            start = _rewind(twin, view.states[u], plans.acting[u])
            doubt = c.release * me.speed * (evading or plans.evading[u])
            if evading:
                count_on_teammates(sight, scene.fences)
            elif due:
                start = follow_target(scene, twin, target, start, doubt)
            if due and start < np.inf and search(scene, twin, start, doubt, evading, choice, way):
                plans.evading[u] = evading
                break
        if not plans.evading[u]:
            continue

        # Take its first step, and claim the way for it.
        dt = max(FIRST * horizon, me.hold)
        survey(scene.fences, whereabouts(twin)[0], start)
        heading = course(scene, (vector(way.heading), way.share), dt)[0]
        command(twin, times(way.share * scale.top_speed, heading), min(dt, scale.stride), pursuit > 0.0)
        copy(twin.inputs, plans.aim.targets[u])
        store(way.heading, heading)
        plans.dangers[u] = 1 + 1 / (1 + max(nearest, 0.0) / me.radius) if nearest < np.inf else 0.0
        rank = higher((plans.dangers[u], 0.0), handed_on(highest))
        stake(plans.aim.claims[u], rank, times(way.share * me.speed, heading))
        plans.aim.culprits[u] = soonest(scene.forecasts, vector(me.position), wish, horizon)
        _ease(sight, spaces)
