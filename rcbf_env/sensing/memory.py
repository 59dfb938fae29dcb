"""What one robot remembers of the others: where each was last, when that was, and how its clock stands."""

from typing import NamedTuple

import numpy as np

from rcbf_env.dynamics.base import Bodies
from rcbf_env.kernels import hot_kernel, inline
from rcbf_env.kernels.records import Agent
from rcbf_env.kernels.tables import Array, Indices, Record, Table
from rcbf_env.sensing.view import Own
from rcbf_env.world.neighbours import gap

STEPS = 128  # of the robot's own path that are kept
LATEST = 1.0  # seconds. A message that is dated earlier than its sender's last by more comes from a new clock
DRIFT = 1e-3  # seconds a second by which two clocks may part
LONGEST = 0.5  # seconds: the longest lapse between two readings that is taken for the sensor's habit,
# and the longest that a message from what looks like the same clock is taken to have been under way
TIME, ORIGIN, ELAPSED, HOLD, MEASURED = range(5)
POSTED, TIMED, PLACED = 1.0, 2.0, 3.0  # a message came; it held a clock; it held a state too
TOLD = 6  # numbers that follow the state in ``Given.told``


class Given(NamedTuple):
    """What the caller gave at this step."""

    states: Array  # (agents, state size)
    ages: Array  # (agents,): of those states; inf for whoever is not seen
    told: Array  # (team, state size + TOLD): the sender's state, claim and clock, and then 0, POSTED, TIMED or PLACED
    news: Array  # (team, shared slots, 5): from each message, the reports of ``news.py``. Empty without barriers
    senders: Array  # (team,): the agent whose message held those, or -1
    values: Array  # (constraints,)
    nominal: Array  # (1, input size)
    times: Array  # (5,): at TIME, ORIGIN, ELAPSED and HOLD those of ``Clock``, and at MEASURED 1 if values came


class Sighting(Record):
    """Of one agent. Times are on the robot's own clock."""

    stamp: float  # of the newest reading; -inf without one
    odometer: float  # the robot's own, by then
    arrived: float  # when a reading last came
    missed: float  # the first step after that without one; inf before it
    kept: bool  # it counts as near
    clock: float  # the sender's, in its newest message
    quickest: float  # the least that the robot's clock has been ahead of a message's; inf before the first
    offset: float  # what to add to the sender's clock, for a time that is no later than the true one
    claimed: float  # when its claim was made


class Clock(Record):
    time: float  # since the first step
    origin: float  # the caller's time at that step
    elapsed: float
    hold: float
    steps: int
    lapse: float  # the longest that readings have lately kept the robot waiting


class Memory(NamedTuple):
    clock: Table[Clock]  # (1,)
    sightings: Table[Sighting]  # (agents,)
    claims: Array  # (team, 4): intent and priority
    trail: Array  # (STEPS, 2): the time and the odometer at the last steps, in a ring
    speeds: Array  # (agents,): how fast each can move
    delay: float  # the longest that a message is under way
    reach: float  # the sensing radius less the noise, or inf


def forget(memory: Memory) -> None:
    sightings = memory.sightings
    memory.clock[:], sightings[:], memory.claims[:], memory.trail[:] = 0, 0, 0.0, 0.0
    sightings["stamp"] = sightings["arrived"] = sightings["claimed"] = -np.inf
    sightings["missed"] = sightings["quickest"] = np.inf


@inline
def odometer(memory: Memory, own: int, time: float) -> float:
    """The bound on the robot's path by ``time``, or by a little earlier."""
    steps, k = memory.clock[0].steps, 0
    for back in range(min(steps, STEPS)):
        k = (steps - 1 - back) % STEPS
        if memory.trail[k, 0] <= time + 1e-9:
            return memory.trail[k, 1]
    return memory.trail[k, 1] - memory.speeds[own] * (memory.trail[k, 0] - time)


@inline
def _set_clock(clock: Clock, sighting: Sighting, sent: float, delay: float) -> None:
    """Relate a sender's clock to the robot's own, by the quickest of its messages."""
    if sent < sighting.clock - LATEST:
        sighting.quickest = np.inf
    if sighting.quickest == np.inf or sent > sighting.clock:
        sighting.clock = sent
    ahead = clock.time - sent
    if ahead <= sighting.quickest:
        # It arrived since the last step. If the two clocks look like one, it may also have been long under way.
        sighting.quickest, sighting.offset = ahead, ahead - (clock.elapsed or clock.hold) - delay
        if 0.0 <= ahead <= LONGEST:
            sighting.offset = min(sighting.offset, 0.0)


@inline
def _take(memory: Memory, own: int, b: int, stamp: float, state: Array, out: Array) -> None:
    clock, sighting = memory.clock[0], memory.sightings[b]
    if stamp > sighting.stamp:
        if sighting.missed < np.inf and clock.time - sighting.missed <= LONGEST:
            clock.lapse = max(clock.lapse, clock.time - sighting.missed)
        sighting.stamp, sighting.odometer = stamp, odometer(memory, own, stamp)
        sighting.arrived, sighting.missed, sighting.kept = clock.time, np.inf, True
        for i in range(len(out)):
            out[i] = state[i]


@hot_kernel
def remember(
    units: Indices, agents: Table[Agent], selves: Table[Own], given: Given, memory: Memory, out: tuple[Array, Array]
) -> None:
    """Take in one step's news. ``out`` is the agents' states, and the mail, which is put on the robot's clock."""
    (states, mail), clock, size, pace = out, memory.clock[0], given.states.shape[1], selves[0].pace
    own, clock.time, clock.origin = int(selves[0].agent), given.times[TIME], given.times[ORIGIN]
    clock.elapsed, clock.hold = given.times[ELAPSED], given.times[HOLD]
    before, clock.steps = memory.trail[(clock.steps - 1) % STEPS, 1], clock.steps + 1
    now = memory.trail[(clock.steps - 1) % STEPS]
    now[0], now[1] = clock.time, before + pace * clock.elapsed
    for b in range(len(agents)):
        sighting, place = memory.sightings[b], agents[b].place
        if given.ages[b] < np.inf:
            if place < 0:
                sighting.stamp = -np.inf  # Only a teammate's readings are compared. A person's lane changes hands.
            _take(memory, own, b, clock.time - given.ages[b], given.states[b], states[b])
        if place >= 0 and b != own:
            sighting.quickest += DRIFT * clock.elapsed
        if place >= 0 and b != own and given.told[place, -1] >= POSTED:
            told, sent = given.told[place], given.told[place, size + 4] - clock.origin
            if told[-1] < TIMED:
                # Without a clock, the newest stamp is the sender's reading of itself.
                sent = clock.time - clock.elapsed if mail.shape[1] == 0 else -np.inf
                for s in range(mail.shape[1]):
                    sent = max(sent, mail[place, s, mail.shape[2] - 1] - clock.origin)
            _set_clock(clock, sighting, sent, memory.delay)
            for s in range(mail.shape[1]):
                mail[place, s, mail.shape[2] - 1] += sighting.offset - clock.origin
            if told[-1] == PLACED:
                _take(memory, own, b, min(sent + sighting.offset, clock.time), told, states[b])
            if sent >= sighting.clock:
                # A claim must not seem older than it is, or it would outrank its own maker when it is handed back.
                in_step = abs(sent - (clock.time - clock.elapsed)) < 1e-9
                sighting.claimed = sent if in_step else min(sent + sighting.quickest, clock.time)
                for i in range(4):
                    memory.claims[place, i] = told[size + i]
        if sighting.arrived < clock.time:
            sighting.missed = min(sighting.missed, clock.time)


@hot_kernel
def let_go(own: int, agents: Table[Agent], robots: int, memory: Memory, moving: Bodies) -> None:
    """Mark who is present. A teammate is let go only if it can have left the sensing radius when its readings ended."""
    clock, bodies = memory.clock[0], moving.records
    for b in range(len(agents)):
        sighting = memory.sightings[b]
        for i in range(2 if b >= robots and sighting.kept else 0):  # No model places a person.
            bodies[0, b].position[i] = bodies[0, b].center[i] = moving.states[0, b, i]
        if sighting.kept and sighting.missed < np.inf:
            due = sighting.missed + 2 * clock.lapse
            leeway = memory.speeds[b] * (due - sighting.stamp) * (1 + 1e-9)
            left = clock.time >= due and gap(bodies[0, own], bodies[0, b]) + leeway >= memory.reach
            sighting.kept = agents[b].place >= 0 and not left
        bodies[0, b].present = sighting.kept
