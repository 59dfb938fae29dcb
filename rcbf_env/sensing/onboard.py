"""Builds one robot's local view from its own measurements and messages, as ``Network`` does from a world."""

from typing import NamedTuple

import numpy as np

from rcbf_env.dynamics.base import Bodies
from rcbf_env.dynamics.drives import Drives
from rcbf_env.errors import InputError
from rcbf_env.kernels import hot_kernel, inline
from rcbf_env.kernels.records import BARRIER, BOUND, EMPTY, Agent, Outcome, Row, Verdict
from rcbf_env.kernels.tables import Array, HoldsArrays, Indices, Table, tiled
from rcbf_env.kernels.tapes import Part
from rcbf_env.kernels.vectors import clip, store, vector
from rcbf_env.sensing.intake import Intake
from rcbf_env.sensing.memory import (
    ELAPSED,
    MEASURED,
    PLACED,
    POSTED,
    STEPS,
    Clock,
    Given,
    Memory,
    Sighting,
    forget,
    let_go,
    odometer,
    remember,
)
from rcbf_env.sensing.network import follow_row, is_measured, read_body, read_horizons, read_self
from rcbf_env.sensing.news import OnboardNews
from rcbf_env.sensing.view import EARLIER, Own, Peer, View, empty_view
from rcbf_env.world.judge import measure
from rcbf_env.world.layout import Layout
from rcbf_env.world.near_shapes import NearShapes
from rcbf_env.world.neighbours import Neighbours
from rcbf_env.world.state import Constraints

QUEUED = 128  # commands that the model of the robot's own drive keeps
CLAIMED = 0.75  # seconds for which a claim stands without a new message
_FIRST = np.zeros(1, np.int64)
ALONE = Part(_FIRST, _FIRST)


class Counts(NamedTuple):
    near_shapes: int  # rows for the nearest obstacles
    listed: int  # the first values, which are those of obstacles without a fixed row
    nearby: int  # rows for whoever is near
    blurred: bool  # the scenario has position noise


class Onboard(HoldsArrays):
    """The view of the robot at ``place`` in the team. Its times count from the first step.

    Attributes:
        constraints: The names of the slacks that the robot may measure. Those to whoever is near follow from ``seen``,
            and those to polygons and the map from its state.
        intake: Fills ``given``. Bad input raises there or in ``fill``, before anything that lasts is changed.
        given: What the caller last gave, with the nominal input within its box.
        recordable: ``fill`` may go on a tape, as it takes neither the step's time nor the robot's place from Python.
    """

    def __init__(self, layout: Layout, place: int) -> None:
        self.layout, self.agent, self._place = layout, int(layout.team[place]), np.array([place])
        self.name, self._bodies, scenario = layout.names[self.agent], layout.bodies(1), layout.scenario
        self.view = empty_view(layout, self._place, len(layout.team))
        self.view.own["alone"] = True
        fixed = layout.rows[place, layout.near_shapes : layout.rows.shape[1] - layout.nearby]
        fixed = fixed[is_measured(layout, fixed)]
        listed = layout.geometry.first_bound if layout.near_shapes else 0
        self.constraints = (*map(layout.shape_label, range(listed)), *map(layout.label, fixed))
        self._counts = Counts(layout.near_shapes, listed, layout.nearby, scenario.position_noise > 0)
        self.intake = Intake(layout, self.name, len(self.constraints), self.view.mail)
        self.given = self.intake.given
        self.news = OnboardNews(layout, self.view, float(scenario.position_noise)) if layout.barriers else None
        # Whom its fixed constraints are with, and which of those only the caller can tell it of.
        partners = set(fixed["other"][(fixed["kind"] > BOUND) & (fixed["kind"] != BARRIER)].tolist())
        partners |= {
            int(member) for i in fixed["other"][fixed["kind"] == BARRIER] for member in layout.barriers[i].members
        }
        self._partners, linked = sorted(partners - {self.agent}), layout.slots[place][layout.linked[place]]
        self._silent = [b for b in self._partners if layout.agents["place"][b] < 0 or b not in linked]
        self._memory = Memory(
            clock=Clock.zeros(1),
            sightings=Sighting.zeros(len(layout.agents)),
            claims=np.zeros((len(layout.team), 4)),
            trail=np.zeros((STEPS, 2)),
            speeds=layout.edge_speeds,
            delay=float(scenario.message_delay),
            reach=(scenario.sensing_radius or np.inf) - 2 * scenario.position_noise,
        )
        slow = layout.reactions[self.agent] > 0
        self._drives = Drives(layout.actuators, 1, np.array([self.agent]), QUEUED) if slow else None
        self._near_shapes, self._neighbours = NearShapes(layout, len(layout.team)), Neighbours(layout, 1)
        shape = layout.rows.shape
        self._constraints = Constraints(
            tiled(layout.rows, 1), Verdict.zeros(shape), Outcome.zeros(shape[0]), np.full((shape[0], 3), np.inf)
        )
        self.recordable = not (slow or layout.nearby or layout.near_shapes)

    @property
    def state(self) -> Array:
        """The robot's own, as it was last given."""
        return self._bodies.states[0, self.agent, : self.layout.models[self.agent].state_size]

    def label(self, row: Row) -> str:
        """The name of a row of the view."""
        names = {lane: name for name, lane in self.intake.people.items()}
        return self.layout.label(row, names.get(int(row["other"]), ""))

    def missing(self) -> dict[str, float]:
        """The seconds since the newest reading of each teammate that constrains the robot and was not read just now."""
        layout, sightings, time = self.layout, self._memory.sightings, self._memory.clock["time"].item(0)
        counts = sightings["kept"] if layout.nearby else np.zeros(len(sightings), bool)
        lost = (sightings["missed"] < np.inf) & (counts | np.isin(range(len(sightings)), self._partners))
        return {layout.names[b]: time - sightings["stamp"].item(b) for b in layout.team if lost[b]}

    def is_at(self, states: Array) -> bool:
        """Whether the robot is where ``states`` has it, as far as it can tell."""
        d = self.layout.dimension
        return bool(np.linalg.norm(self.state[:d] - states[self.agent, :d]) <= self.view.noise + 1e-6)

    def starts(self, states: Array) -> Array:
        """The readings ``(1, slots, reading size)`` of agents at ``states``, or as they are seen."""
        bodies, layout, view = self.layout.bodies(1, states), self.layout, self.view
        readings = np.concatenate([bodies.records["center"], bodies.states], axis=-1)[..., : layout.reading_size]
        return np.where(view.peers["seen"][..., None], view.readings, readings[:, view.peers["agent"][0]])

    def forget(self, states: Array) -> None:
        self._constraints.rows[:], self.intake.people = self.layout.rows, {}
        self._bodies.states[0, : len(states)] = states
        self._near_shapes.forget(self._place)
        forget(self._memory)
        if self.news:
            self.news.forget(states)

    def fill(self, part: Part) -> None:
        """Fill the view from what was taken."""
        layout, view, bodies, memory, given = self.layout, self.view, self._bodies, self._memory, self.given
        self.intake.check(part.units)
        remember(part.units, layout.agents, view.own, given, memory, (bodies.states[0], view.mail))
        for model, agents in layout.groups:
            model.place(bodies, part.worlds, agents)
        if self._drives:
            if elapsed := given.times.item(ELAPSED):
                self._drives.run(bodies, _FIRST, elapsed)
            else:
                self._drives.reset(bodies, _FIRST)
            self._drives.foresee(bodies, _FIRST)
        if layout.nearby:
            let_go(self.agent, layout.agents, len(layout.names), memory, bodies)
            self._neighbours.refresh(_FIRST, self._place, bodies.records, self._constraints)
        self._near_shapes.refresh(self._place, bodies.records, self._constraints, False)
        _read_rows(part.units, layout.agents, self._counts, given, bodies, self._constraints, view)
        _read_peers(part.units, layout.agents, self._counts, given, memory, bodies, view)
        if self.news:
            self.news.update(part.units, bodies, given, memory)

    def command(self, inputs: Array, hold: float) -> None:
        """Tell the model of the robot's drive, if it has one, what it was given."""
        if self._drives:
            self._bodies.inputs[:, self.agent] = inputs
            self._drives.command(self._bodies, _FIRST, hold)

    def check_derivable(self) -> None:
        """Refuse a step without values, if its slacks do not follow from positions."""
        layout, given = self.layout, self.given
        for b in self._silent:
            place = layout.agents["place"][b]
            told = place >= 0 and given.told[place, -1] == PLACED
            if not (told or given.ages[b] < np.inf or self._memory.sightings["stamp"][b] > -np.inf):
                raise InputError(
                    f"{self.name} has never seen {layout.names[b]!r}, so positions do not give its slacks: pass values"
                )


@hot_kernel
def _read_rows(
    units: Indices,
    agents: Table[Agent],
    counts: Counts,
    given: Given,
    moving: Bodies,
    known: Constraints,
    view: View,
) -> None:
    (near, listed, nearby, blurred), me, rows, values = counts, view.own[0], view.rows[0], given.values
    a, measured = int(me.agent), given.times[MEASURED] > 0.0
    bodies, place = moving.records[0], agents[a].place
    read_self(moving, 0, a, view, 0)
    for j in range(view.limits.shape[1]):
        given.nominal[0, j] = clip(given.nominal[0, j], -view.limits[0, j], view.limits[0, j])
    read_horizons(known.horizons[place], me)
    for k in range(len(rows)):
        row, truth, fixed = rows[k], known.rows[place, k], near <= k < len(rows) - nearby
        if not fixed:
            follow_row(row, truth, view.peers[0])
        if truth.kind == EMPTY:
            continue
        if truth.kind != BARRIER:
            measure(truth, known.verdicts[place, k], bodies[a], bodies, view.shapes)
        at = listed + k - near if fixed else truth.other if k < near and truth.other < listed else -1
        row.value = values[at] if measured and 0 <= at < len(values) else truth.value
        if truth.kind == BARRIER:
            view.bounded[0, truth.other] = not measured or at >= len(values)
        # The way out from an obstacle is reckoned from the robot's position, so the slack must hold from there too.
        if blurred and truth.kind <= BOUND:
            row.value = min(row.value, truth.value)
    # What the robot measured of an obstacle binds it, even if its state puts that obstacle far away.
    for other in range(listed if measured else 0):
        if 0.0 < values[other] < me.horizons[1]:
            has_row = False
            for k in range(near):
                has_row |= rows[k].kind != EMPTY and rows[k].other == other
            if not has_row:
                me.horizon, me.horizons[1] = min(me.horizon, values[other]), values[other]


@inline
def _read_claim(me: Own, claim: Array, age: float, peer: Peer) -> None:
    """The observer takes a claim to be a step older than its reading."""
    if claim[3] > 0.0 and age <= max(CLAIMED, me.elapsed):
        peer.priority = max(claim[3] + (age - me.elapsed) - (me.time - peer.stamp), 1e-9)
    store(peer.intent, vector(claim))


@hot_kernel
def _read_peers(
    units: Indices,
    agents: Table[Agent],
    counts: Counts,
    given: Given,
    memory: Memory,
    moving: Bodies,
    view: View,
) -> None:
    me, peers, mail, clock, sightings = view.own[0], view.peers[0], view.mail, memory.clock[0], memory.sightings
    a, measured = int(me.agent), given.times[MEASURED] > 0.0
    time, stamp, nearby, travelled = clock.time, mail.shape[2] - 1, counts.nearby, odometer(memory, a, clock.time)
    me.time, me.elapsed, me.hold, me.blind = time, clock.elapsed, clock.hold, memory.delay + clock.lapse
    for s in range(len(peers)):
        peer, b = peers[s], peers[s].agent
        sighting, derived, place = sightings[b], not measured or s >= len(peers) - nearby, agents[b].place
        read = b >= 0 and sighting.stamp > -np.inf
        peer.seen, peer.stamp = read and (derived or sighting.arrived == time), sighting.stamp if read else time
        peer.remembered, peer.controllable = peer.stamp < time, b >= 0 and place >= 0
        peer.mail, peer.priority, peer.dated, peer.moved = -1, 0.0, 0.0, 0.0
        read_body(moving.records[0, b], moving.states[0, b], view.readings[0, s])
        if not peer.controllable or b == a:
            continue
        if derived:
            peer.dated, peer.moved = time - sighting.stamp, travelled - sighting.odometer
        _read_claim(me, memory.claims[place], time - sighting.claimed, peer)
        if given.told[place, -1] >= POSTED and (nearby == 0 or s >= len(peers) - nearby):
            peer.mail = place
            # Whatever the sender's clock says, its estimate is no reading of this moment.
            for i in range(mail.shape[1]):
                mail[place, i, stamp] = min(mail[place, i, stamp], time - EARLIER * (1 + time))
    for b in range(len(agents) if nearby else 0):
        if sightings[b].kept and agents[b].place >= 0 and time - sightings[b].stamp > me.blind:
            has_row = False
            for s in range(len(peers) - nearby, len(peers)):
                has_row |= peers[s].agent == b
            me.blind = me.blind if has_row else time - sightings[b].stamp
