"""Links and sensors: builds each robot's local view from the world, with loss, delay, outages and noise."""

import math
from typing import Any, NamedTuple

import numpy as np

from rcbf_env.dynamics.base import Bodies
from rcbf_env.errors import InputError
from rcbf_env.kernels import hot_kernel, inline, streams
from rcbf_env.kernels.caches import AHEAD, prefetch
from rcbf_env.kernels.pointers import copy
from rcbf_env.kernels.records import BARRIER, EMPTY, Body, Row, Shape
from rcbf_env.kernels.streams import uniform
from rcbf_env.kernels.tables import Array, HoldsArrays, Indices, Record, Table
from rcbf_env.kernels.vectors import ZERO, store, vector
from rcbf_env.sensing.blur import blur
from rcbf_env.sensing.news import SimulatedNews, needs_news
from rcbf_env.sensing.view import Own, Peer, View, empty_view, noise_of
from rcbf_env.world import Part, World
from rcbf_env.world.geometry import distance_to
from rcbf_env.world.layout import Layout
from rcbf_env.world.neighbours import gap
from rcbf_env.world.state import Constraints, Episodes, Links, Roster

MAX_MAIL = 500_000_000  # numbers in flight: 4 GB


class Delivery(Record):
    """What arrives in one world at this tick."""

    stamp: float  # when it was sent
    now: int  # the entry of the channel's rings that is of this tick
    then: int  # and the one that arrives
    mailbox: int  # where in the mail the messages that arrive begin; -1 before there are any
    working: bool


class Channel(NamedTuple):
    """How messages travel."""

    loss: float
    noise: float
    outages: Array  # (outages, 2): from when to when
    history: Array  # (delay + 1, worlds, agents, reading size): every agent's reading, in a ring by tick
    claims: Array  # (delay + 1, units, 4): each unit's intent and priority, likewise
    deliveries: Table[Delivery]  # (worlds,)


class Network(HoldsArrays):
    """Fills a ``View`` at every tick, and carries the robots' messages.

    A teammate's state travels with its message, so both are lost or delayed together. An uncontrollable agent
    sends nothing: robots linked to it sense it.

    Args:
        world: The world to sense.
        everyone: Link every robot to all agents in its constraints, as the baselines assume.
        perfect: Ignore the scenario's loss, delay, outages and noise.
    """

    def __init__(self, world: World, everyone: bool = False, perfect: bool = False) -> None:
        self.world, layout, scenario = world, world.layout, world.scenario
        if perfect:
            scenario = scenario.replace(message_loss=0, message_delay=0, outages=(), noise=0, position_noise=0)
        self.links = Links(np.ones_like(layout.linked), layout.nearby, np.inf) if everyone else layout.links
        # Mail is a ring by tick, with one more entry, which the filter writes while the others are read.
        delay = math.ceil(scenario.message_delay / world.dt - 1e-9)
        letters = (delay + 2) * len(world.rows)
        if (numbers := letters * len(layout.shared) * (layout.reading_size + 1)) > MAX_MAIL:
            raise InputError(f"{numbers:,} numbers in delayed messages is past the limit of {MAX_MAIL:,}")
        view = empty_view(layout, np.tile(np.arange(len(layout.team)), world.count), letters)
        self.view = view._replace(noise=noise_of(scenario))
        self._blur = float(scenario.position_noise)
        self._errors = np.zeros((*view.peers.shape, 3) if self._blur else 0)
        history = np.zeros((delay + 1, world.count, len(layout.agents), layout.reading_size))
        outages, claims = np.array(scenario.outages, float).reshape(-1, 2), np.zeros((delay + 1, len(world.rows), 4))
        loss, noise = float(scenario.message_loss), float(scenario.noise)
        self.channel = Channel(loss, noise, outages, history, claims, Delivery.zeros(world.count))
        self._news = SimulatedNews(layout, self.view, self._blur, delay) if needs_news(layout) else None

    def starts(self, part: Part) -> Array:
        """What each unit is told at the start: the reading of every agent in its slots. Call after ``sense``."""
        worlds = part.units // len(self.world.layout.team)
        return self.channel.history[0, worlds[:, None], self.view.peers["agent"][part.units]]

    def sense(self, part: Part) -> None:
        world, roster = self.world, self.world.layout.roster
        _broadcast(part.worlds, world.episodes, world.bodies, self.view.own, self.channel)
        _sense(part.units, roster, world.episodes, world.bodies, world.constraints, self.links, self.channel, self.view)
        if self._blur:
            blur(part.units, roster, world.bodies, self._blur, world.streams, self._errors, self.view)
        if self._news:
            self._news.update(part.worlds, part.units, world.bodies, world.ticks)

    def post(self, part: Part, messages: Array) -> None:
        """Send each unit's message, ``(units, slots, reading size + 1)``."""
        messages, mail = (each.reshape(len(each), -1) for each in (messages, self.view.mail))
        _post(part.units, len(self.world.layout.team), self.world.ticks, messages, mail)


def is_measured(layout: Layout, rows: Array) -> Array:
    unmeasured = [i for i, barrier in enumerate(layout.barriers) if not barrier.measured]
    return (rows["kind"] != EMPTY) & ~((rows["kind"] == BARRIER) & np.isin(rows["other"], unmeasured))


def measurements(world: World, place: int) -> dict[str, Any]:
    """One robot's state, the slacks that it measures, and the states of those linked to it, in the first world."""
    layout, bodies, radius = world.layout, world.bodies.records[0].view(np.recarray), world.scenario.sensing_radius
    own, rows = layout.team[place], world.rows[place, layout.near_shapes : world.rows.shape[1] - layout.nearby]
    if radius is None:
        linked = layout.slots[place][layout.linked[place]].tolist()
    else:
        linked = [b for b, body in enumerate(bodies) if body.present and gap(bodies[own], body) <= radius]
    seen = {}
    for b in linked:
        if b < len(layout.names):
            seen[layout.names[b]] = world.states[0, b, : layout.models[b].state_size].copy()
        else:
            seen[world.crowds.name(0, world.times[0], b)] = bodies[b].position[:2].copy()
    values = rows["value"][is_measured(layout, rows)]
    if layout.near_shapes:
        geometry = layout.of_world(0).geometry
        distances = np.empty(geometry.first_bound)
        _distances(bodies["center"][own].copy(), geometry.shapes, distances)
        values = np.concatenate([distances - layout.agents["radius"][own] - bodies["reach"][own], values])
    return {"state": seen.pop(layout.names[own]), "values": values, "seen": seen}


@hot_kernel
def _distances(point: Array, shapes: Table[Shape], out: Array) -> None:
    for k in range(len(out)):
        out[k] = distance_to(shapes[k], vector(point))


@inline
def read_body(body: Body, state: Array, reading: Array) -> None:
    store(reading, vector(body.center))
    for i in range(3, len(reading)):
        reading[i] = state[i - 3]


@inline
def read_self(moving: Bodies, w: int, a: int, view: View, u: int) -> None:
    body, own = moving.records[w, a], view.own[u]
    store(own.center, vector(body.center))
    store(own.position, vector(body.position))
    store(own.drift, vector(body.drift))
    own.facing[0], own.facing[1], own.reach = body.cos, body.sin, body.reach
    copy(moving.states[w, a], view.states[u])
    for j in range(view.rest.shape[1]):
        store(view.input_maps[u, j], vector(moving.input_maps[w, a, j]))
        view.rest[u, j] = moving.rest[w, a, j]


@inline
def read_horizons(horizons: Array, own: Own) -> None:
    """A bound that is not above 0 bounds no motion, so it must not hide the other."""
    teammates, own.unwatched, obstacles = vector(horizons)
    own.horizons[0], own.horizons[1] = teammates, obstacles
    own.horizon = obstacles if teammates <= 0.0 or 0.0 < obstacles < teammates else teammates


@inline
def follow_row(row: Row, truth: Row, peers: Table[Peer]) -> None:
    """Make a row for what is near, and its slot if it has one, be about what ``truth`` is about."""
    row.kind, row.other, row.distance = truth.kind, truth.other, truth.distance
    row.party, row.members = truth.party, truth.members
    if row.slot >= 0:
        peers[row.slot].agent = row.other if row.kind != EMPTY else -1


@hot_kernel
def _broadcast(worlds: Indices, episodes: Episodes, moving: Bodies, own: Table[Own], channel: Channel) -> None:
    """Note every agent's reading and every unit's claim, and which of the earlier ones arrive at this tick."""
    history, claims, outages = channel.history, channel.claims, channel.outages
    ring, team = len(history), len(own) // len(channel.deliveries)
    for w in worlds:
        tick, delivery = episodes.ticks[w], channel.deliveries[w]
        now, sent = tick % ring, tick - (ring - 1)
        delivery.now, delivery.then, delivery.stamp = now, (now + 1) * (now + 1 < ring), sent * episodes.dt
        delivery.mailbox = (sent - 1) % (ring + 1) * len(own) if sent > 0 else -1
        delivery.working = sent >= 0
        for i in range(len(outages)):
            delivery.working &= not outages[i, 0] <= tick * episodes.dt < outages[i, 1]
        for a in range(moving.records.shape[1]):
            read_body(moving.records[w, a], moving.states[w, a], history[now, w, a])
        for u in range(w * team, (w + 1) * team):
            store(claims[now, u], vector(own[u].intent))
            claims[now, u, 3] = own[u].priority if tick > 0 else 0.0


@hot_kernel
def _sense(
    units: Indices,
    roster: Roster,
    episodes: Episodes,
    moving: Bodies,
    truths: Constraints,
    links: Links,
    channel: Channel,
    view: View,
) -> None:
    agents, team, bodies = roster.agents, roster.team, moving.records
    ticks, _, _, random, dt = episodes
    (linked, nearby, reach), (loss, noise, _, history, claims, deliveries) = links, channel
    own, rows, peers, readings = view.own, view.rows, view.peers, view.readings
    fixed_rows, fixed_slots = rows.shape[1] - nearby, peers.shape[1] - nearby
    for u in units:
        w, place = divmod(u, len(team))
        a, me, delivery, time = team[place], own[u], deliveries[w], ticks[w] * dt
        if nearby and place + AHEAD < len(team):
            for row in truths.rows[u + AHEAD, fixed_rows:]:
                if row.kind != EMPTY:
                    prefetch(history[delivery.then, w, row.other])
                    prefetch(claims[delivery.then, w * len(team) + agents[row.other].place])
        read_self(moving, w, a, view, u)
        me.time, me.elapsed = time, dt if ticks[w] > 0 else 0.0
        read_horizons(truths.horizons[u], me)
        for k in range(rows.shape[1]):
            row, truth = rows[u, k], truths.rows[u, k]
            row.value = truth.value
            if noise > 0.0:
                row.value += noise * (2 * uniform(random, w, streams.NETWORK) - 1)
            if k >= fixed_rows or row.slot < 0:
                follow_row(row, truth, peers[u])
        for s in range(peers.shape[1]):
            peer, b, source = peers[u, s], peers[u, s].agent, delivery.now
            seen, sender = b >= 0 and linked[place, s], agents[b].place if b >= 0 else -1
            peer.mail, peer.stamp, peer.priority, peer.controllable = -1, time, 0.0, sender >= 0
            if seen and s < fixed_slots and reach < np.inf:
                seen = gap(bodies[w, a], bodies[w, b]) <= reach
            if seen and sender >= 0 and b != a:
                seen = delivery.working and (loss == 0.0 or uniform(random, w, streams.NETWORK) >= loss)
                peer.stamp, source = delivery.stamp, delivery.then
                if seen:
                    claim = claims[source, w * len(team) + sender]
                    store(peer.intent, vector(claim))
                    peer.priority = claim[3]
                # With a sensing radius, messages come from the nearby slots alone, so none counts twice.
                if seen and delivery.mailbox >= 0 and (nearby == 0 or s >= fixed_slots):
                    peer.mail = delivery.mailbox + w * len(team) + sender
            peer.seen, reading = seen, readings[u, s]
            store(reading, vector(history[source, w, b]) if seen else ZERO)
            for i in range(3, len(reading)):
                reading[i] = history[source, w, b, i] if seen else 0.0


@hot_kernel
def _post(units: Indices, team: int, ticks: Array, messages: Array, mail: Array) -> None:
    ring = len(mail) // len(messages)
    for u in units:
        copy(messages[u], mail[ticks[u // team] % ring * len(messages) + u])
