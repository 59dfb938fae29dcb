"""What the uncontrollable robots do."""

import os
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from rcbf_env.dynamics import Bodies
from rcbf_env.dynamics.steering import deflect, pursue
from rcbf_env.errors import InputError, unknown
from rcbf_env.kernels import hot_kernel, inline, streams
from rcbf_env.kernels.records import Body, Region
from rcbf_env.kernels.streams import uniform
from rcbf_env.kernels.tables import Array, Grid, HoldsArrays, Indices, Int32, Record, Table, Triple, tiled
from rcbf_env.kernels.vectors import ZERO, Vector, clip, minus, norm, plus, polar, store, times, vector
from rcbf_env.scenario.robots import BEHAVIOURS
from rcbf_env.scenario.values import MAX_MAGNITUDE
from rcbf_env.world.adversary import Sight
from rcbf_env.world.geometry import own_geometry, shape_slack, shapes_near
from rcbf_env.world.layout import Layout
from rcbf_env.world.neighbours import nearest_of
from rcbf_env.world.policy_files import Perceptron, names_file, read_policy, shipped
from rcbf_env.world.state import Episodes, Geometry, Roster


class External:
    """As ``uncontrolled``: the caller writes each step's actions into ``Behaviours.actions``."""


Named = str | os.PathLike[str]
Uncontrolled = Named | Sequence[Named] | Callable[[float, Array], Any] | External | None
Speed = float | Sequence[float] | None

STILL, GOAL, WANDER, CHASE, FLEE, HERD, LEARNED, LEARNED_WALLED, LEARNED_LEAGUE = range(len(BEHAVIOURS))
WEIGHTS = {LEARNED: "adversary", LEARNED_WALLED: "adversary-walled", LEARNED_LEAGUE: "adversary-league"}
HERDING = 0.7  # how far behind its quarry a herder aims, as a share of their distance


class Strategy(Record):
    speed: float
    waypoint: Triple
    until: float  # when a wanderer gives up its waypoint
    command: Triple  # a learned behaviour's velocity, as a share of its speed
    facing: Triple  # the x axis of a learned behaviour's frame
    planned: int  # the ticks for which it has chosen an input
    kind: Int32  # LEARNED + i is the i-th learned policy
    target: Int32  # the agent to chase or flee; -1 for the nearest of the team


class Behaviours(HoldsArrays):
    """Chooses the uncontrollable robots' inputs.

    Args:
        layout: The scenario's layout.
        worlds: How many worlds.
        choice: None keeps the scenario's behaviours. A name replaces them, several names are drawn from at
            every reset, and a callable ``(t, states) -> inputs`` takes over. The path of an adversary's policy
            file counts as a name.

    Attributes:
        actions: ``(worlds, uncontrollable robots, input size)``, within [-1, 1], if they are ``External``.
        speeds: If set, each reset draws every robot's speed between these two.
    """

    def __init__(self, layout: Layout, worlds: int, choice: Uncontrolled) -> None:
        self.layout = layout
        self.function = choice if callable(choice) else None
        self.actions: Array | None = None
        self.speeds: tuple[float, float] | None = None
        if isinstance(choice, External):
            if not len(layout.uncontrolled):
                raise InputError("uncontrolled='external' needs a scenario with an uncontrollable robot")
            self.actions, choice = np.zeros((worlds, len(layout.uncontrolled), layout.input_size)), "still"
        names = (
            [] if choice is None or callable(choice) else [choice] if isinstance(choice, str | os.PathLike) else choice
        )
        if not isinstance(names, Sequence) or (names is choice and not names):
            raise InputError(f"uncontrolled must be a behaviour's name, a list of them or a callable, got {choice!r}")
        self.sight = Sight(layout)
        self.policies: dict[int, Perceptron] = {}  # by kind
        self.choices = np.array([self._kind(name) for name in names], dtype=np.int32)
        self._given = Strategy.zeros(len(layout.uncontrolled))
        self._partners = np.full(len(layout.agents), -1)
        for a, b, _ in layout.tethers:
            self._partners[[a, b]] = b, a
        for barrier in layout.barriers:
            loose = barrier.members[self._partners[barrier.members] < 0]
            self._partners[loose] = barrier.members[layout.agents["place"][barrier.members] >= 0][0]
        for strategy, agent in zip(self._given, layout.uncontrolled, strict=True):
            behaviour, fastest = layout.scenario.robots[agent].behaviour, layout.agents["speed"][agent]
            assert behaviour is not None
            strategy["kind"] = STILL if names or self.function else self._kind(behaviour.kind)
            strategy["speed"] = fastest if behaviour.speed is None or not self.paced else min(behaviour.speed, fastest)
            strategy["target"] = layout.index[behaviour.target] if behaviour.target else -1
        self.strategies = tiled(self._given, worlds)
        self._near = np.zeros((worlds, min(len(layout.shapes), 32)), np.int64)

    @property
    def paced(self) -> bool:
        """Whether the robots keep to their strategies' speeds. Otherwise the user gives their inputs."""
        return self.function is None and self.actions is None

    def _kind(self, name: Named) -> int:
        if isinstance(name, str) and name == "external":
            raise InputError("only make_parallel_vec takes uncontrolled='external', and not in a list")
        if names_file(name):
            kind, policy = max([*WEIGHTS, *self.policies]) + 1, read_policy(name)
        elif name not in BEHAVIOURS:
            raise unknown("behaviour", name, BEHAVIOURS)
        elif (kind := BEHAVIOURS.index(name)) in WEIGHTS and kind not in self.policies:
            policy = shipped(WEIGHTS[kind])
        else:
            return kind
        if len(self.layout.uncontrolled):
            policy.check_fit("adversary", self.sight.size, self.layout.dimension)
        self.policies[kind] = policy
        return kind

    def reset(self, worlds: Array, random: Array) -> None:
        strategies, team = np.tile(self._given, (len(worlds), 1)), self.layout.team
        draws = streams.uniforms(random, worlds, streams.BEHAVIOURS, 2, len(self._given))
        if len(self.choices):
            strategies["kind"] = self.choices[(draws[:, 0] * len(self.choices)).astype(int)]
        # An untold chaser hunts one robot all episode, or always the nearest. An untold runaway flees its partner.
        quarry = np.append(team, -1)[(draws[:, 1] * (len(team) + 1)).astype(int)]
        default = np.where(np.isin(strategies["kind"], (CHASE, HERD)), quarry, self._partners[self.layout.uncontrolled])
        strategies["target"] = np.where(strategies["target"] >= 0, strategies["target"], default)
        if self.speeds is not None:
            (low, high), fastest = self.speeds, self.layout.agents["speed"][self.layout.uncontrolled]
            shares = streams.uniforms(random, worlds, streams.TASK, len(fastest))
            strategies["speed"] = np.minimum(low + (high - low) * shares, fastest)
        self.strategies[worlds] = strategies

    def plan(self, worlds: Array, bodies: Bodies, episodes: Episodes) -> None:
        """Write the coming tick's inputs into ``bodies.inputs``, unless that has been done."""
        layout, times = self.layout, episodes.times
        if not len(layout.uncontrolled):
            return
        if self.actions is not None:
            _obey(worlds, layout.uncontrolled, layout.limits, self.actions, bodies.inputs)
            return
        if (self.function or self.policies) and self.strategies["planned"][worlds[0], 0] > episodes.ticks[worlds[0]]:
            return
        if self.function is not None:
            inputs = [self._ask(self.function, times[w], bodies.states[w, : len(layout.names)]) for w in worlds]
            bodies.inputs[worlds[:, None], layout.uncontrolled] = inputs
            self.strategies["planned"][worlds] = episodes.ticks[worlds, None] + 1
            return
        for kind, policy in self.policies.items():
            self._decide(kind, policy, worlds, bodies, times)
        roster, geometry = layout.roster, layout.geometry
        _behave(worlds, layout.uncontrolled, roster, geometry, episodes, self.strategies, bodies, self._near)

    def _decide(self, kind: int, policy: Perceptron, worlds: Array, bodies: Bodies, times: Array) -> None:
        """Give a new command to each strategy of a learned kind that has held its last for long enough."""
        dt = self.layout.scenario.dt
        due = worlds[np.rint(times[worlds] / dt) % policy.repeat(dt) == 0]
        if len(due):
            which, robots = np.nonzero(self.strategies["kind"][due] == kind)
            observations = self.sight.observe(due, bodies.records, self.strategies)[which, robots]
            self.sight.command(due[which], robots, policy(observations), self.strategies)

    def _ask(self, function: Callable[[float, Array], Any], time: float, states: Array) -> Array:
        limits = self.layout.limits[self.layout.uncontrolled]
        answer = function(float(time), states.copy())
        try:
            inputs = np.asarray(answer, dtype=float)
        except (TypeError, ValueError):
            raise InputError(f"uncontrolled must return numbers, but returned {answer!r:.60}") from None
        if inputs.shape != limits.shape:
            raise InputError(f"uncontrolled must return shape {limits.shape}, but returned shape {inputs.shape}")
        for agent, row in zip(self.layout.uncontrolled, inputs, strict=True):
            if not np.isfinite(row).all():
                raise InputError(f"uncontrolled gave {self.layout.names[agent]!r} a NaN or infinite input: {row}")
        return np.clip(inputs, -limits, limits)


def speed_range(speed: Any) -> tuple[float, float]:
    """A user's ``uncontrolled_speed``, as the least and the greatest."""
    ends = list(speed) if isinstance(speed, list | tuple) or np.ndim(speed) == 1 else [speed, speed]
    numbers = len(ends) == 2 and all(isinstance(end, int | float | np.integer | np.floating) for end in ends)
    if not numbers or not 0 <= ends[0] <= ends[1] <= MAX_MAGNITUDE:
        raise InputError(f"uncontrolled_speed must be a speed from 0 m/s up, or a range (low, high), got {speed!r:.60}")
    return float(ends[0]), float(ends[1])


@hot_kernel
def _obey(worlds: Indices, uncontrolled: Indices, limits: Array, actions: Array, inputs: Array) -> None:
    for w in worlds:
        for i in range(len(uncontrolled)):
            for j in range(limits.shape[1]):
                inputs[w, uncontrolled[i], j] = actions[w, i, j] * limits[uncontrolled[i], j]


@inline
def random_point(arena: Array, random: Array, world: int, use: int) -> Vector:
    span = minus(vector(arena[1]), vector(arena[0]))
    x, y, z = uniform(random, world, use), uniform(random, world, use), uniform(random, world, use)
    return (arena[0, 0] + x * span[0], arena[0, 1] + y * span[1], arena[0, 2] + z * span[2])


@inline
def _round_shapes(direction: Vector, position: Vector, radius: float, geometry: Geometry, near: Array) -> Vector:
    """Bend a direction so that it grazes obstacles and bounds, at half a radius. ``near`` is room for those."""
    shapes, count = geometry.shapes, shapes_near(geometry, position, 3 * radius, near)
    # In a fixed order, so that its course does not jump where two are equally near.
    for i in range(count):
        for j in range(i + 1, count):
            near[i], near[j] = min(near[i], near[j]), max(near[i], near[j])
        k = near[i]
        slack, normal = shape_slack(shapes[k], position, radius + shapes[k].radius)
        direction = deflect(direction, normal, clip((0.5 * radius - slack) / (1.5 * radius), -1.0, 1.0))
    # Squeezed between two, it stops rather than enter one.
    for k in near[:count]:
        slack, normal = shape_slack(shapes[k], position, radius + shapes[k].radius)
        if slack < 0.2 * radius and norm(minus(deflect(direction, normal, -1e-9), direction)) > 1e-6:
            return ZERO
    return direction


@inline
def _to_corner(point: Vector, arena: Array) -> Vector:
    """The level direction to the arena's nearest corner."""
    x = arena[1, 0] if 2 * point[0] > arena[0, 0] + arena[1, 0] else arena[0, 0]
    y = arena[1, 1] if 2 * point[1] > arena[0, 1] + arena[1, 1] else arena[0, 1]
    return polar((x - point[0], y - point[1], 0.0))[1]


@inline
def _offset(
    strategy: Strategy, goal: Region, own: int, circles: bool, team: Indices, bodies: Table[Body], arena: Array
) -> Vector:
    """From the robot to where its behaviour wants it."""
    here = vector(bodies[own].center)
    if strategy.kind == GOAL and goal.radius > 0.0:
        return minus(vector(goal.center), here)
    if strategy.kind == WANDER:
        return minus(vector(strategy.waypoint), here)
    if strategy.kind >= LEARNED:
        return times(strategy.speed, vector(strategy.command))
    if strategy.kind in (CHASE, FLEE, HERD):
        other = bodies[strategy.target if strategy.target >= 0 else nearest_of(team, bodies, own)]
        # An aircraft that put the centre of its circle on its quarry would only fly round it.
        distance, direction = polar(minus(vector(other.center), vector(bodies[own].position) if circles else here))
        if strategy.kind == FLEE:
            return times(-1e6, direction)
        # It aims ahead of its quarry, to cut it off.
        lead = 0.5 * min(distance / max(strategy.speed, 1e-9), 2.0)
        aim = plus(times(distance, direction), lead, vector(other.velocity))
        if strategy.kind == HERD:
            # It keeps to the open side of its quarry, which then has only the corner to back into.
            aim = plus(aim, -HERDING * distance, _to_corner(vector(other.center), arena))
        return times(1e6, polar(aim)[1])
    return ZERO


@hot_kernel
def _behave(
    worlds: Indices,
    uncontrolled: Indices,
    roster: Roster,
    pool: Geometry,
    episodes: Episodes,
    strategies: Grid[Strategy],
    moving: Bodies,
    near: Array,
) -> None:
    agents, team = roster.agents, roster.team
    ticks, clocks, goals, random, dt = episodes
    bodies = moving.records
    for w in worlds:
        geometry = own_geometry(pool, w * len(team))
        for i in range(len(uncontrolled)):
            a, strategy = uncontrolled[i], strategies[w, i]
            if strategy.planned > ticks[w]:
                continue
            strategy.planned = ticks[w] + 1
            here, radius = vector(bodies[w, a].center), agents[a].radius
            if strategy.kind == WANDER and (
                clocks[w] >= strategy.until or norm(minus(vector(strategy.waypoint), here)) < 2 * radius
            ):
                store(strategy.waypoint, random_point(geometry.arena, random, w, streams.BEHAVIOURS))
                strategy.until = (
                    clocks[w] + (5 + 25 * uniform(random, w, streams.BEHAVIOURS)) * radius / agents[a].speed
                )
            circles = moving.vehicles[a].loiter > 0.0
            distance, direction = polar(_offset(strategy, goals[w, a], a, circles, team, bodies[w], geometry.arena))
            # It slows over the last second of its way.
            speed = min(strategy.speed, distance / max(dt, 1.0) if strategy.kind < LEARNED else distance)
            # What cannot stop or swerve at once keeps its whole footprint clear.
            radius += bodies[w, a].reach * moving.vehicles[a].rolled
            velocity = times(speed, _round_shapes(direction, here, radius, geometry, near[w]))
            pursue(moving, w, a, velocity, moving.inputs[w, a])
