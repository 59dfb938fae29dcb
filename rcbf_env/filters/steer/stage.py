"""From the nominal input to the program's target, and the robot's claim to the way."""

from typing import NamedTuple

import numpy as np

from rcbf_env.dynamics.actuators import Actuators
from rcbf_env.dynamics.steering import add_velocity, velocity_of
from rcbf_env.dynamics.vehicles import follow
from rcbf_env.filters.claims import NO_RANK, Claim, handed_on, higher, rank, stake, urgent
from rcbf_env.filters.estimate.stage import Known
from rcbf_env.filters.rows.halfspaces import Halfspace, in_use, most_missed
from rcbf_env.filters.steer.bypass import Bypass, Surroundings, bypass, creep
from rcbf_env.filters.steer.constants import Traffic, traffic_for
from rcbf_env.filters.steer.detour import detour
from rcbf_env.filters.steer.dodge import Dodge, dodge
from rcbf_env.filters.steer.headway import Headway, note_headway
from rcbf_env.filters.steer.right_of_way import Turn, own_rank, pressed, right_of_way, way_home
from rcbf_env.filters.steer.towing import dragged, towed
from rcbf_env.filters.steer.turning import Turning
from rcbf_env.kernels import hot_kernel, inline
from rcbf_env.kernels.pointers import copy
from rcbf_env.kernels.tables import Array, Grid, HoldsArrays, Indices, Table
from rcbf_env.kernels.vectors import ZERO, Vector, dot, minus, norm, plus, store, times, vector
from rcbf_env.sensing.view import View
from rcbf_env.world.geometry import own_geometry
from rcbf_env.world.layout import Layout
from rcbf_env.world.state import Geometry


class Aim(NamedTuple):
    """What each unit would like to do."""

    targets: Array  # (units, input size): the input that the program stays nearest to. It may be beyond the limits
    claims: Table[Claim]  # (units,)
    culprits: Array  # (units,): the row for which the target was changed, or -1


class Manners(NamedTuple):
    """What each unit remembers of those in its way."""

    turns: Table[Turn]
    headways: Table[Headway]
    bypasses: Table[Bypass]
    changes: Array  # (units, 3): what was added to each wish at the last tick
    geometry: Geometry
    drives: Actuators
    spatial: bool
    traffic: Traffic


def empty_aim(view: View) -> Aim:
    return Aim(np.zeros_like(view.limits), Claim.zeros(len(view.own)), np.zeros(len(view.own), np.int32))


class Steer(HoldsArrays):
    """Returns its ``aim``. Without ``detours``, that is the nominal input and no claim. ``dodges`` adds a reflex."""

    def __init__(self, layout: Layout, view: View, detours: bool, dodges: bool = False) -> None:
        self.view, self.detours, self.aim, units = view, detours, empty_aim(view), len(view.own)
        self.inputs, self.culprits = self.aim.targets, self.aim.culprits
        memories = Turn.zeros(units), Headway.zeros(units), Bypass.zeros(units), np.zeros((units, 3))
        self.manners = Manners(
            *memories, layout.geometry, layout.actuators, layout.dimension == 3, traffic_for(layout, view)
        )
        turns = detours and any(layout.models[agent].turning for agent in layout.team)
        self.turning = Turning(layout, view) if turns else None
        self.dodges = Dodge.zeros(units) if detours and dodges and len(layout.agents) > len(layout.team) else None

    def reset(self, units: Array) -> None:
        manners = self.manners
        manners.turns[units] = manners.headways[units] = manners.bypasses[units] = 0
        manners.changes[units] = self.aim.claims[units] = 0

    def __call__(self, units: Array, known: Known, nominal: Array, rows: Grid[Halfspace], dangers: Array) -> Aim:
        """``dangers`` ``(units,)`` is what each claimed for itself at the last tick, if it was evading."""
        if self.turning:
            nominal = self.turning.veer(units, known, nominal)
        _steer(units, self.view, nominal, rows, dangers, self.detours, self.manners, self.aim)
        if self.dodges is not None:
            dodge(units, self.view, rows, self.manners.traffic.parked, self.dodges, (self.inputs, self.culprits))
        if self.turning:
            self.turning.shunt(units, rows, self.manners.changes, self.aim.targets, self.aim.culprits)
        return self.aim


@inline
def _choose(
    u: int, view: View, spaces: Table[Halfspace], asked: tuple[Vector, float], danger: float, manners: Manners, out: Aim
) -> Vector:
    """The velocity to aim for in place of the wish. It sets the unit's claim and culprit."""
    wish, effort = asked
    me, rows, turn, c, spatial = view.own[u], view.rows[u], manners.turns[u], manners.traffic, manners.spatial
    geometry, own = own_geometry(manners.geometry, u), own_rank(me, wish, turn, c)
    aim, tow, claimant = way_home(me, wish, turn), -1, -1
    forced = pressed(me, rows, spaces)
    if forced != ZERO:  # This needs no forecast, so it works on any news.
        aim, own = forced, (1.0, 0.0)
    if c.towing:
        aim, tow = towed(me, rows, spaces, geometry, aim, higher(own, (danger, 0.0)))
    wanted, moving = aim if tow >= 0 else wish, max(norm(aim) / me.speed, effort) > c.parked
    stride = me.radius * (me.radius / me.speed / creep(me))
    stalled = note_headway(manners.headways[u], vector(me.center), stride, me.elapsed, moving)
    if stalled * me.speed > c.patience * me.radius:
        turn.waited = manners.headways[u].stalled = 0.0
    if c.bypass and not spatial:
        aim = bypass(
            Surroundings(me, rows, spaces, geometry, tow >= 0, c),
            aim,
            1.0 if tow >= 0 else effort,
            stalled,
            manners.bypasses[u],
        )
    if c.detour and stalled * me.speed < c.settling * me.radius:  # A detour that has led nowhere is given up.
        aim = detour(me, spaces, aim, c, spatial)
    if tow >= 0:
        own = handed_on(rank(spaces[tow].claim))
    if c.right_of_way:
        aim, claimant = right_of_way(
            me, spaces, (wanted, aim, 0.0 if tow >= 0 else effort), own, turn, c, spatial, out.claims[u]
        )
    if c.dragging:
        aim, claimant = dragged(me, spaces, aim, claimant)
    if aim != wish:  # Else the last culprit stands, while smoothing lets the change die away.
        k = claimant if claimant >= 0 else tow if tow >= 0 or wish == ZERO else most_missed(spaces, wish)
        out.culprits[u] = spaces[k].row if k >= 0 else -1
    return aim


@hot_kernel
def _steer(
    units: Indices,
    view: View,
    nominal: Array,
    halfspaces: Grid[Halfspace],
    dangers: Array,
    detours: bool,
    manners: Manners,
    out: Aim,
) -> None:
    for u in units:
        me = view.own[u]
        copy(nominal[u], out.targets[u])
        stake(out.claims[u], NO_RANK, ZERO)
        if not detours:
            continue
        wish = velocity_of(view.input_maps[u], vector(me.drift), nominal[u])
        # How hard the policy tries. The wish of a robot that turns on the spot is slow, and still in earnest.
        effort = 0.0
        for j in range(nominal.shape[1]):
            effort = max(effort, min(abs(nominal[u, j] - view.rest[u, j]) / max(view.limits[u, j], 1e-300), 1.0))
        spaces = halfspaces[u][: in_use(halfspaces[u])]
        change = minus(_choose(u, view, spaces, (wish, effort), dangers[u], manners, out), wish)
        if not urgent(out.claims[u]):
            kept = max(1 - me.hold * me.speed / (manners.traffic.smoothing * me.radius), 0.0)
            lag = times(kept, minus(vector(manners.changes[u]), change))
            change = plus(change, 1.0 * (dot(lag, lag) > (1e-3 * me.speed) ** 2), lag)
        store(manners.changes[u], change)
        if change == ZERO and manners.bypasses[u].side == 0.0:
            continue
        aim = plus(wish, 1.0, change)
        add_velocity(view.input_maps[u], change, out.targets[u])
        missed = minus(aim, velocity_of(view.input_maps[u], vector(me.drift), out.targets[u]))
        if view.vehicles[me.agent].follow and (manners.bypasses[u].side != 0.0 or norm(missed) > norm(change) / 2):
            # A way round is no small change, and this vehicle cannot move sideways.
            bounds = manners.drives.lower[me.agent], manners.drives.upper[me.agent]
            follow(view.vehicles[me.agent], view.states[u], aim, bounds, out.targets[u])
