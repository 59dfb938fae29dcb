"""The distributed adaptive observer (paper, equation 7), stepped implicitly, one hop per tick."""

import math
from typing import NamedTuple

import numpy as np

from rcbf_env.filters.claims import NO_RANK, Claim, age, decoded, stake
from rcbf_env.filters.estimate.ranging import follow_distances, is_stale
from rcbf_env.kernels import hot_kernel, inline
from rcbf_env.kernels.tables import Array, Grid, HoldsArrays, Indices, Int32, Record, Table, Triple
from rcbf_env.kernels.vectors import Vector, minus, norm, store, times, vector
from rcbf_env.sensing.view import EARLIER, Own, Peer, View
from rcbf_env.world.layout import Layout

CLAIM_TICKS = 15  # for which a claim stands without a new message
MEMORY = 10.0  # seconds over which a top speed is forgotten

AVERAGING = 6.0  # noisy readings are averaged for as long as a robot takes to travel this many times their noise,
LONGEST = 0.4  # and for at most these seconds
SHORTEST = 0.01  # seconds between two readings, below which their stamps are too coarse to give a speed


class Belief(Record):
    gain: float  # δ̂
    velocity: Triple  # of the estimated position, over the last tick
    course: Triple  # of the agent: the same, but by the stamps, so that news after a gap does not pass for a leap
    reported: Triple  # where the last news had it
    squared_rate: float  # ‖dx̂/dt‖²
    top_speed: float  # the most that an uncontrollable one has lately shown
    heard: float  # when news of it last came
    claim: Claim  # its last, which outlives a few lost messages
    in_touch: float  # seconds for which that claim still stands
    agent: Int32  # whom the estimate is of; -1 if nobody has been seen in this slot
    remembered: bool  # its last reading was


class Memory(NamedTuple):
    """What the observer carries from tick to tick."""

    estimates: Array  # (units, slots, reading size + 1): x̂, then the time of the reading that it rests on
    beliefs: Grid[Belief]  # (units, slots)
    trails: Array  # (units, 2, 3): the unit's own centre, and its step since the last tick
    drift: Array  # (units, shared slots, reading size): f(x̂)
    stale: Array  # (units,): whether some estimate is


class Law(NamedTuple):
    """The observer's constants: see ``Observer``."""

    weight: Array
    leak: float
    direct: bool
    smoothing: Array  # (units,): seconds over which noisy readings are averaged


class Observer(HoldsArrays):
    """Each unit's estimates of the agents in its slots.

    Args:
        layout: The scenario's layout.
        view: The local views.
        gain: δ̂(0) per unit.
        weight: The diagonal of P, ``(reading size,)``.
        leak: σ.
        direct: Depart from the paper in three ways: a reading replaces its estimate, a neighbour's estimate counts
            only if it rests on a later reading than one's own, and a stale estimate follows the measured distance.

    Attributes:
        estimates, beliefs: Those of ``Memory``. A unit's message is the estimates in its shared slots.
    """

    def __init__(self, layout: Layout, view: View, gain: Array, weight: Array, leak: float, direct: bool) -> None:
        self.layout, self.view = layout, view
        # A tracker's readings are as noisy as the slacks that it measures. The simulator blurs only the slacks.
        blur = layout.scenario.position_noise * (view.noise > 0) or layout.scenario.noise * view.own["alone"]
        smoothing = direct * np.minimum(AVERAGING * blur / view.own["speed"], LONGEST)
        self.gain, self.law = gain, Law(np.array(weight, float), float(leak), direct, smoothing)
        self.estimates = np.zeros((*view.peers.shape, layout.reading_size + 1))
        self.beliefs = Belief.zeros(view.peers.shape)
        drift = np.zeros((len(view.own), len(layout.shared), layout.reading_size))
        self._memory = Memory(
            self.estimates, self.beliefs, np.zeros((len(view.own), 2, 3)), drift, np.zeros(len(view.own), bool)
        )
        groups = [(model, np.flatnonzero(np.isin(layout.shared, agents))) for model, agents in layout.groups]
        self._drifting = [(model, slots) for model, slots in groups if model.drifts and len(slots)]

    def reset(self, units: Array, starts: Array) -> None:
        """As in the paper, estimates start at the true states ``(units, slots, reading size)``."""
        self.estimates[units, :, :-1], self.estimates[units, :, -1] = starts, -EARLIER
        self.beliefs[units] = Belief.zeros(())
        self.beliefs["reported"][units] = starts[..., :3]
        self.beliefs["gain"][units] = self.gain[units, None]
        self.beliefs["agent"][units] = self.view.peers["agent"][units]

    def update(self, units: Array) -> None:
        view = self.view
        for model, slots in self._drifting:
            model.predict(units, slots, self.layout.shared, view.vehicles, self.estimates, self._memory.drift)
        _update(units, view, self.law, memory := self._memory)
        if self.law.direct:
            follow_distances(units, memory.stale, view.own, view.rows, view.noise, memory.trails, *memory[:2])


@inline
def _move(belief: Belief, estimate: Array, i: int, value: float, per_second: float) -> None:
    rate = (value - estimate[i]) * per_second
    estimate[i] = value
    belief.squared_rate += rate * rate
    if i < 3:
        belief.velocity[i] = rate


@inline
def _track(belief: Belief, estimate: Array, reading: Array, span: float, smoothing: float) -> None:
    """Take in a reading that is ``span`` seconds newer than the last: a critically damped α-β filter."""
    if span <= 1e-6:
        return
    kept = math.exp(-span / smoothing) if smoothing > 0.0 else 0.0
    for i in range(3):
        surprise = reading[i] - estimate[i] - belief.velocity[i] * span
        estimate[i] = reading[i] - kept * kept * surprise
        belief.velocity[i] += (1 - kept) ** 2 * surprise / max(span, SHORTEST)
    for i in range(3, len(reading)):
        estimate[i] = reading[i]


@inline
def _consensus(
    s: int,
    dt: float,
    peers: Table[Peer],
    reading: Array,
    mail: Array,
    drift: Array,
    law: Law,
    estimate: Array,
    belief: Belief,
) -> None:
    """dx̂/dt = f(x̂) − δ̂ ξ and dδ̂/dt = 2 ξᵀPξ − σ δ̂, with ξ and the leak taken at the end of the step."""
    (weight, leak, direct, _), size, load = law, len(reading), 0.0
    since = estimate[size] if direct else -np.inf
    for i in range(size):
        count, total = (1.0, reading[i]) if peers[s].seen else (0.0, 0.0)
        for j in range(len(peers)):
            if peers[j].mail >= 0 and mail[peers[j].mail, s, size] > since:
                count, total = count + 1, total + mail[peers[j].mail, s, i]
                estimate[size] = max(estimate[size], mail[peers[j].mail, s, size])
        value = (estimate[i] + dt * (drift[i] + belief.gain * total)) / (1 + dt * belief.gain * count)
        load += 2 * weight[i] * (count * value - total) ** 2
        _move(belief, estimate, i, value, 1 / dt)
    belief.gain = (belief.gain + dt * load) / (1 + dt * leak)


@inline
def _hear_claim(me: Own, peer: Peer, known: bool, belief: Belief) -> None:
    if peer.seen:
        stake(belief.claim, decoded(peer.priority), vector(peer.intent))
        age(belief.claim, me.time - peer.stamp + me.elapsed)
        belief.in_touch = CLAIM_TICKS * me.hold
    else:
        age(belief.claim, me.elapsed)
        belief.in_touch = belief.in_touch - me.elapsed if known else 0.0
        if belief.in_touch <= 0.0:
            stake(belief.claim, NO_RANK, vector(belief.claim.intent))


@inline
def _note_news(me: Own, peer: Peer, known: bool, tracked: bool, span: float, there: Vector, belief: Belief) -> None:
    """Learn an agent's course and top speed from news that is ``span`` seconds newer than the last."""
    dt, span = me.elapsed, max(span, me.elapsed, EARLIER)
    course = times(1.0 if tracked else dt / span, vector(belief.velocity))
    if known and not tracked and is_stale(me, belief.heard):  # Ranging has moved the estimate, and the agent not.
        course = times(1 / span, minus(there, vector(belief.reported)))
    store(belief.course, course)
    store(belief.reported, there)
    belief.heard = me.time
    if not peer.controllable:
        belief.top_speed = max(known * belief.top_speed * MEMORY / (MEMORY + dt), norm(course))


@hot_kernel
def _update(units: Indices, view: View, law: Law, memory: Memory) -> None:
    own, peers, readings, mail = view.own, view.peers, view.readings, view.mail
    estimates, beliefs, trails, drift, stale = memory
    size, shared = readings.shape[2], drift.shape[1]
    for u in units:
        dt, stale[u] = own[u].elapsed, False
        per_second = 1 / dt if dt > 0.0 else 0.0
        store(trails[u, 1], minus(vector(own[u].center), vector(trails[u, 0])))
        store(trails[u, 0], vector(own[u].center))
        for s in range(peers.shape[1]):
            peer, belief, estimate = peers[u, s], beliefs[u, s], estimates[u, s]
            known, stamp = belief.agent == peer.agent, estimate[size]
            uneven, belief.remembered = peer.remembered or belief.remembered, peer.remembered
            tracked = peer.seen and known and dt > 0.0 and law.direct and (uneven or law.smoothing[u] > 0.0)
            if not tracked:
                belief.squared_rate = belief.velocity[0] = belief.velocity[1] = belief.velocity[2] = 0.0
            if peer.controllable:
                _hear_claim(own[u], peer, known, belief)
            if tracked:
                _track(belief, estimate, readings[u, s], peer.stamp - stamp, law.smoothing[u])
            elif peer.seen and (law.direct or s >= shared):
                for i in range(size):
                    _move(belief, estimate, i, readings[u, s, i], per_second if known else 0.0)
            elif s < shared and dt > 0.0:
                _consensus(s, dt, peers[u], readings[u, s], mail, drift[u, s], law, estimate, belief)
            if peer.seen:
                estimate[size], belief.agent = peer.stamp, peer.agent
            elif not known:
                belief.agent = -1
            if peer.seen or estimate[size] > stamp:
                _note_news(own[u], peer, known, tracked, estimate[size] - stamp, vector(estimate), belief)
            stale[u] |= belief.agent >= 0 and is_stale(own[u], belief.heard)
