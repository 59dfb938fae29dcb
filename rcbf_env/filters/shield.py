"""A filter attached to a world: sense, filter, send, and check the result."""

import math
from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from rcbf_env.errors import InputError
from rcbf_env.filters import Method, filter_class, filter_gains
from rcbf_env.filters.appraisal import Appraisal
from rcbf_env.filters.explain import Explanation, Trail, cause_of, culprit_of, explain, trail_of
from rcbf_env.filters.limiter import Limiter
from rcbf_env.filters.steer.headway import Headway, note_headway
from rcbf_env.kernels import hot_kernel, inline
from rcbf_env.kernels.records import COLLISION, Body, Row
from rcbf_env.kernels.tables import Array, Grid, HoldsArrays, Indices, Int8, Record, Table
from rcbf_env.kernels.tapes import Recorder
from rcbf_env.kernels.vectors import clip, vector
from rcbf_env.sensing.network import Network
from rcbf_env.sensing.privileges import foretell, speed_bounds
from rcbf_env.world import Part, World
from rcbf_env.world.state import Episodes, Roster

FLAGS = ("intervened", "infeasible", "evading", "held_up")  # of a report, as `infos` names them
HEADWAY = 2.0  # radii that a robot must move to count as getting somewhere
LONG = 20.0  # a long wait, in times that the robot takes to travel its own radius
INTERVENTION = 1e-6  # the least correction that counts as one


class Report(Record):
    correction: float  # ‖applied − nominal‖, in action units
    intervened: bool
    infeasible: bool
    evading: bool  # it is on its way out from an uncontrollable agent
    held_up: bool  # the filter has kept it in one place for long
    cause: Int8  # its number in ``CAUSES``


class Actions(NamedTuple):
    """What went into the filter, and what came out. Each is ``(units, input size)`` but the last two."""

    nominal: Array  # in action units
    asked: Array  # the same, physical
    applied: Array  # in action units
    reports: Table[Report]
    waits: Table[Headway]


class Shield(HoldsArrays):
    """Filters the team's actions in every world.

    Attributes:
        nominal, applied: ``(units, input size)``: the last actions, clipped, and what the filter made of them.
        reports: ``(units,)`` of ``Report``.
    """

    def __init__(self, world: World, method: Method = "rcbf", gains: Mapping[str, Any] | None = None) -> None:
        kind = filter_class(method)
        self.world, self.method = world, method if isinstance(method, str) else method.__name__
        self.gains = filter_gains(method, world.scenario, gains or {})
        self.network = network = Network(world, kind.sees_everyone, kind.perfect_network)
        if kind.knows_speed_bounds:
            network.view = network.view._replace(speed_bounds=speed_bounds(world))
        if kind.foresees:
            network.view = network.view._replace(next_velocities=np.zeros((*network.view.peers.shape, 3)))
        self.filter = kind(world.layout, self.network.view, self.gains)
        self._own = kind.__module__.startswith("rcbf_env.")
        self._appraisal = Appraisal(world.layout, network.view, self.label) if kind.senses and not self._own else None
        self.filter._appraisal = self._appraisal
        self.nominal, self.applied, self._inputs = (np.zeros_like(network.view.limits) for _ in range(3))
        self.reports = Report.zeros(len(self.nominal))
        self._limiter = Limiter(world.layout, network.view) if world.layout.confined else None
        self._fit: dict[str, Array] = {}
        self._actions = Actions(
            self.nominal, self._inputs, self.applied, self.reports, Headway.zeros(len(self.reports))
        )

    def recorder(self) -> Recorder:
        """For steps that hold this filter. One of the user's is never recorded."""
        return self.world.recorder(self.filter.threads and self._own)

    def reset(self, part: Part) -> None:
        """Call after the world's reset."""
        self.nominal[part.units] = self.applied[part.units] = 0.0
        self.reports[part.units] = 0
        self.network.sense(part)
        starts = self.network.starts(part)
        if self._appraisal:
            self._appraisal.estimate.reset(part.units, starts)
        self.filter.reset(part.units, starts)

    def apply(self, part: Part, actions: Array) -> Array:
        """Filter finite ``actions`` ``(units, input size)`` for the coming tick. Returns ``applied``."""
        method, view, units = self.filter, self.network.view, part.units
        # A user's behaviour may raise. Let it do so before the filter's state has moved on.
        self.world.plan(part)
        _scale(units, np.ascontiguousarray(actions, float), view.limits, self.nominal, self._inputs)
        if method.senses or self._limiter:
            self.network.sense(part)
        if self._limiter:
            # Like one beyond the box, an action that the drive cannot take counts as the nearest that it can.
            self._limiter.confine(units, self._inputs)
            _unscale(units, self._inputs, view.limits, self.nominal)
        if method.foresees:
            foretell(self.world, part, view)
        if self._appraisal:
            self._appraisal.estimate(units)
        method.apply(units, self._inputs)
        if method.messages is not None:
            self.network.post(part, self._result("messages"))
        trail, world = trail_of(method, self._inputs, self._result("inputs")), self.world
        result = (trail, self._result("infeasible"), self._result("evading"))
        _report(
            units,
            view.limits,
            view.rest,
            result,
            world.layout.roster,
            world.bodies.records,
            world.episodes,
            self._actions,
        )
        return self.applied

    def label(self, unit: int, k: int) -> str:
        """The name of a row of the filter's View."""
        return self._label(unit, self.network.view.rows[unit, k])

    def _label(self, unit: int, row: Row) -> str:
        layout, time = self.world.layout, self.network.view.own["time"][unit]
        person = row["kind"] == COLLISION and row["other"] >= len(layout.names)
        return layout.label(row, self.world.crowds.name(unit // len(layout.team), time, row["other"]) if person else "")

    def culprit(self, unit: int) -> str:
        """The name of the constraint for which the unit's last action was changed, or nothing."""
        k = culprit_of(self.filter, unit, self.reports["cause"][unit])
        return self.label(unit, k) if k >= 0 else ""

    def explain(self, unit: int) -> Explanation:
        """Of the unit's last tick."""
        if self.world.ticks[unit // len(self.world.layout.team)] == 0:
            raise InputError("there is nothing to explain before an episode's first step")
        report, label = self.reports[unit], partial(self._label, unit)
        return explain(self.filter, unit, self._inputs[unit], report["cause"], report["infeasible"], label)

    def _result(self, name: str) -> Array:
        """An array of the filter's, fit for a kernel. A user's filter may have put anything in its place."""
        value, fit = getattr(self.filter, name), self._fit.get(name)
        if value is fit and fit is not None:
            return fit
        view = self.network.view
        shapes = {"inputs": view.limits.shape, "messages": (*view.peers.shape, view.mail.shape[2])}
        try:
            array = np.require(np.asarray(value), float if name in shapes else bool, ["C", "A", "W"])
        except (TypeError, ValueError):
            array = np.asarray(None)
        if array.shape != (shape := shapes.get(name, view.own.shape)):
            raise InputError(
                f"{self.method}.{name} must keep its shape {shape}, one entry for every unit, but has shape "
                f"{array.shape}. Assign to self.{name}[units]"
            )
        self._fit[name] = array
        return array


@hot_kernel
def _scale(units: Indices, actions: Array, limits: Array, nominal: Array, inputs: Array) -> None:
    for u in units:
        for j in range(limits.shape[1]):
            nominal[u, j] = clip(actions[u, j], -1.0, 1.0) if limits[u, j] > 0.0 else 0.0
            inputs[u, j] = nominal[u, j] * limits[u, j]


@hot_kernel
def _unscale(units: Indices, inputs: Array, limits: Array, nominal: Array) -> None:
    for u in units:
        for j in range(limits.shape[1]):
            if inputs[u, j] != nominal[u, j] * limits[u, j]:
                nominal[u, j] = inputs[u, j] / limits[u, j]


@inline
def make_sound(inputs: Array, limits: Array, rest: Array) -> bool:
    """Whether the inputs are finite and within limits. If not, replace them by those that hold the robot still."""
    sound = True
    for j in range(len(limits)):
        sound &= abs(inputs[j]) <= limits[j] * (1 + 1e-6)
    for j in range(len(limits)):
        inputs[j] = clip(inputs[j] if sound else rest[j], -limits[j], limits[j])
    return sound


@hot_kernel
def _report(
    units: Indices,
    limits: Array,
    rest: Array,
    result: tuple[Trail, Array, Array],
    roster: Roster,
    bodies: Grid[Body],
    episodes: Episodes,
    actions: Actions,
) -> None:
    (trail, infeasible, evading), (nominal, asked, applied, reports, waits) = result, actions
    inputs = trail[-1]
    for u in units:
        sound, squared = make_sound(inputs[u], limits[u], rest[u]), 0.0
        for j in range(limits.shape[1]):
            applied[u, j] = nominal[u, j] if inputs[u, j] == asked[u, j] else inputs[u, j] / limits[u, j]
            squared += (applied[u, j] - nominal[u, j]) ** 2
        report = reports[u]
        report.correction = math.sqrt(squared)
        report.intervened, report.infeasible = report.correction > INTERVENTION, infeasible[u] or not sound
        w, a = u // len(roster.team), roster.team[u % len(roster.team)]
        report.evading, report.cause = evading[u], cause_of(u, asked, trail, limits) if report.intervened else 0
        agent, here = roster.agents[a], vector(bodies[w, a].position)
        stalled = note_headway(
            waits[u], here, HEADWAY * agent.radius, episodes.dt, report.intervened and episodes.ticks[w] > 0
        )
        report.held_up = stalled * agent.speed > LONG * agent.radius
