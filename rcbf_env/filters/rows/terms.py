"""Each constraint, evaluated at one robot's own state and its estimates of the others."""

from typing import NamedTuple

import numpy as np

from rcbf_env.dynamics.vehicles import flow, wrapped
from rcbf_env.filters.claims import rank, stake
from rcbf_env.filters.estimate.observer import Belief
from rcbf_env.filters.estimate.stage import Known
from rcbf_env.filters.rows.halfspaces import LIMIT, PILLAR, TEAMMATE, THREAT, TIE, WALL, Halfspace, halfspace
from rcbf_env.kernels import hot_kernel, inline
from rcbf_env.kernels.pointers import copy, scratch
from rcbf_env.kernels.records import BARRIER, BOUND, COLLISION, EMPTY, OBSTACLE, TEAM, TETHER, Row
from rcbf_env.kernels.tables import Array, Grid, HoldsArrays, Indices, Record, Table, Triple
from rcbf_env.kernels.vectors import ZERO, Vector, dot, left_of, minus, norm, plus, store, times, vector
from rcbf_env.scenario.constraints.base import Probes, ask, put
from rcbf_env.sensing.seats import Seat, seat_of
from rcbf_env.sensing.view import View
from rcbf_env.world.geometry import pair_slack, shape_slack
from rcbf_env.world.layout import Layout

NUDGE = 1e-3  # of an input, and as a share of the tick, for derivatives on the model
SWEEPS = 4  # over the input map's columns. One is enough if they are at right angles


class Term(Record):
    gradient: Triple  # in the robot's own position; zero if it has never seen the other agent
    value: float
    motion: Triple  # the other agent's velocity, in a row between two
    team_rate: float  # how fast the value changes by the motion of teammates' estimates, and by a barrier's two rates
    uncontrolled_rate: float  # the same for uncontrollable agents
    slope: float  # the sum of the gradients' norms over all members
    flat: bool  # the nearest part of the obstacle is straight
    age: float  # seconds since the oldest reading that it rests on


class Knowledge(NamedTuple):
    """What each unit makes of the others, and of its constraints with them."""

    estimates: Array  # see ``Observer``
    beliefs: Grid[Belief]
    values: Array  # (units, barriers, 3): each barrier at the estimates, its rate in time, and ``leverage``'s c
    gradients: Array  # (units, barriers, shared slots, 3): its gradient in every member
    terms: Grid[Term]  # (units, rows)


class Terms(HoldsArrays):
    """Keeps ``table``, and each barrier's value and gradients. Unless ``whole``, it has room for one term a unit."""

    def __init__(self, layout: Layout, view: View, whole: bool = True) -> None:
        self.layout, self.view, count = layout, view, len(layout.barriers) * whole
        self.table = Term.zeros(view.rows.shape if whole else (len(view.own), 1))
        self.gradients = np.zeros((len(view.own), count, len(layout.shared), 3))
        self.values = np.zeros((len(view.own), count, 3))
        self._asked = [(seat_of(layout, view, i), layout.barriers[i].probes(len(view.own))) for i in range(count)]

    def knowledge(self, estimated: Known) -> Knowledge:
        """For ``evaluate``, on rows that are no barriers."""
        return Knowledge(estimated.estimates, estimated.beliefs, self.values, self.gradients, self.table)

    def update(self, units: Array, estimated: Known) -> Knowledge:
        """Fill the whole table."""
        view, known = self.view, self.knowledge(estimated)
        with self.layout.explained():
            for barrier, (seat, probes) in zip(self.layout.barriers, self._asked, strict=True):
                _ask(units, view, estimated, seat, probes)
                barrier.evaluate(units, probes)
                _note(units, view, seat, probes, known)
        _evaluate(units, view, known)
        return known


@inline
def believe(u: int, j: int, view: View, known: Known, seat: Seat, probes: Probes) -> None:
    """Put the unit's estimate of a barrier's member j into its first probe."""
    estimate = known.estimates[u, seat.slots[j]]
    center = vector(view.own[u].center) if j == seat.selves[u] else vector(estimate)
    put(probes.points[u, 0, j], center, estimate[3 : len(estimate) - 1], seat.reading)


@inline
def in_space(slope: Array, dimension: int) -> Vector:
    return (slope[0], slope[1], slope[2] if dimension == 3 else 0.0)


@inline
def leverage(u: int, view: View, slope: Array, seat: Seat, room: Array) -> tuple[Vector, float]:
    """The robot changes a barrier at g·v + c, where v is its controlled point's velocity. Returns g and c.

    ``slope`` is the gradient in its own point, and ``room`` has ``room_for(view)`` numbers.
    """
    if seat.reading[0]:
        return in_space(slope, seat.dimension), 0.0
    # It reads the rest of the state. So try the fallback and each input on the model, and fit g to the input map.
    vehicle = view.vehicles[view.own[u].agent]
    size, count, tick = view.states.shape[1], view.limits.shape[1], view.own[u].hold
    state, inputs, rates, middle = room[:size], room[size : size + count], room[size + count : -3], room[-3:]
    for trial in range(count + 1):
        copy(view.states[u], state)
        copy(view.rest[u], inputs)
        nudge = -NUDGE if trial < count and inputs[trial] > 0.0 else NUDGE
        inputs[trial % count] += nudge if trial < count else 0.0
        flow(vehicle, state, inputs, NUDGE * tick, middle)
        rates[trial] = 0.0
        for i in range(min(size, len(slope))):
            rates[trial] += slope[i] * wrapped(state[i] - view.states[u, i]) / (NUDGE * tick)
    gradient = ZERO
    for _ in range(SWEEPS):
        for j in range(count):
            column = vector(view.input_maps[u, j])
            wanted = (rates[j] - rates[count]) / (-NUDGE if view.rest[u, j] > 0.0 else NUDGE)
            if dot(column, column) > 1e-12:
                gradient = plus(gradient, (wanted - dot(gradient, column)) / dot(column, column), column)
    return gradient, rates[count]


@inline
def room_for(view: View) -> int:
    return int(view.states.shape[1] + 2 * view.limits.shape[1] + 4)


@hot_kernel
def _ask(units: Indices, view: View, estimated: Known, seat: Seat, probes: Probes) -> None:
    for u in units:
        if seat.rows[u] >= 0:
            ask(probes.entries[u, 0], view.own[u].time, np.inf)
            for j in range(len(seat.slots)):
                believe(u, j, view, estimated, seat, probes)


@hot_kernel
def _note(units: Indices, view: View, seat: Seat, probes: Probes, known: Knowledge) -> None:
    room = scratch(room_for(view))
    for u in units:
        if seat.rows[u] >= 0:
            probe, slopes, gradients = probes.entries[u, 0], probes.slopes[u, 0], known.gradients[u, seat.number]
            for j in range(len(seat.slots)):
                store(gradients[seat.slots[j]], in_space(slopes[j], seat.dimension))
            gradient, carried = leverage(u, view, slopes[seat.selves[u]], seat, room)
            store(gradients[seat.slots[seat.selves[u]]], gradient)
            store(known.values[u, seat.number], (probe.value, probe.rate, carried))


@inline
def evaluate(u: int, k: int, view: View, known: Knowledge, term: Term) -> None:
    """Fill the term of unit ``u``'s row ``k``."""
    me, row, peers, shapes = view.own[u], view.rows[u, k], view.peers[u], view.shapes
    estimates, beliefs, values, gradients = known.estimates[u], known.beliefs[u], known.values[u], known.gradients[u]
    here, stamp = vector(me.center), estimates.shape[1] - 1
    team_rate, uncontrolled_rate, slope, age, motion = 0.0, 0.0, 1.0, 0.0, ZERO
    term.flat = False
    if row.kind <= BOUND:
        value, gradient = shape_slack(shapes[row.other], here, row.distance)
        span = vector(shapes[row.other].span)
        term.flat = 0.0 < dot(minus(here, vector(shapes[row.other].start)), span) < dot(span, span)
        if row.kind != BOUND and value + row.distance < 1e-12:  # On a wall's centre line, the way out is across it.
            gradient = left_of(span)
    elif row.kind == BARRIER:
        value, gradient, slope = values[row.other, 0], vector(gradients[row.other, row.slot]), 0.0
        team_rate = values[row.other, 1] + values[row.other, 2]
        for s in range(gradients.shape[1]):
            member = vector(gradients[row.other, s])
            slope += norm(member)
            if s != row.slot and norm(member) > 0.0:
                rate = dot(member, vector(beliefs[s].velocity))
                team_rate += rate if peers[s].controllable else 0.0
                uncontrolled_rate += 0.0 if peers[s].controllable else rate
                age = max(age, me.time - estimates[s, stamp])
    elif beliefs[row.slot].agent == row.other:
        value, gradient = pair_slack(row, here, vector(estimates[row.slot]))
        if value == -row.distance and row.kind == COLLISION and me.agent > row.other:
            gradient = times(-1.0, gradient)  # Two robots on one spot must not both leave it the same way.
        motion = vector(beliefs[row.slot].velocity)
        rate = -dot(gradient, motion)
        team_rate, uncontrolled_rate = (rate, 0.0) if peers[row.slot].controllable else (0.0, rate)
        slope, age = 2.0, me.time - estimates[row.slot, stamp]
    else:
        value, gradient, age = row.value, ZERO, np.inf
    store(term.gradient, gradient)
    store(term.motion, motion)
    term.value, term.slope, term.age = value, slope, age
    term.team_rate, term.uncontrolled_rate = team_rate, uncontrolled_rate


@hot_kernel
def _evaluate(units: Indices, view: View, known: Knowledge) -> None:
    for u in units:
        for k in range(view.rows.shape[1]):
            if view.rows[u, k].kind != EMPTY:
                evaluate(u, k, view, known, known.terms[u, k])


@inline
def row_halfspace(
    out: Halfspace, k: int, beliefs: Table[Belief], row: Row, term: Term, bound: float, give: float
) -> None:
    """The half-space of row ``k``, with all that a detour wants to know of it."""
    halfspace(out, k, LIMIT, vector(term.gradient), bound, give)
    if row.kind == OBSTACLE:
        out.role = WALL if term.flat else PILLAR
    elif row.kind in (COLLISION, TETHER) and row.party == TEAM:
        out.role, out.slack, claim = TEAMMATE if row.kind == COLLISION else TIE, row.value, beliefs[row.slot].claim
        stake(out.claim, rank(claim), vector(claim.intent))
    elif row.kind == COLLISION:
        out.role, out.slack = THREAT, row.value
        store(out.motion, vector(term.motion))
