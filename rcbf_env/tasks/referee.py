"""Calls a task's methods and the user's functions, checks their answers, and acts on them."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from rcbf_env.errors import InputError
from rcbf_env.kernels.tables import Array, HoldsArrays
from rcbf_env.scenario.values import MAX_MAGNITUDE
from rcbf_env.tasks.chance import WorldGenerator
from rcbf_env.tasks.goals import Goals, numbers
from rcbf_env.tasks.task import Step, Task, TaskStep, facings
from rcbf_env.world import Part
from rcbf_env.world.state import Briefing

Function = Callable[[Step], Any]
METHODS = ("reset", "update", "reward", "cost", "success", "done", "observe", "landmarks")
MAX_LANDMARKS = 16_384


class Referee(HoldsArrays):
    """
    Args:
        goals: Of the worlds.
        robots, teams, ended: The step's tallies, which it reads and amends.
        task: It is asked first.
        functions: ``reward`` and ``cost``, where given. They have the last word.
    """

    def __init__(
        self, goals: Goals, robots: Array, teams: Array, ended: Array, task: Task, functions: dict[str, Function]
    ) -> None:
        self.goals, self.task, self.functions, self._tallies = goals, task, functions, (robots, teams, ended)
        self.world = world = goals.world
        self.defined = {
            name for name in METHODS if name in vars(task) or getattr(type(task), name) is not vars(Task)[name]
        }
        self.own_cost = "cost" in (*self.defined, *functions)
        self._width = max(world.layout.models[agent].input_size for agent in world.layout.team)
        self._actions = np.zeros((len(world.rows), world.layout.input_size))
        world.judges_success = "success" not in self.defined and world.goal_mode != "renew"
        if self.defined & {"observe", "landmarks"}:
            # Spaces are made before the first episode, so a trial tells the sizes.
            step, everyone = self._task_step(), np.ones(world.count, bool)
            task.reset(step, everyone, WorldGenerator(world.streams, everyone))
            seen, rings = self._briefing(step, None, None)
            if rings.shape[1] > MAX_LANDMARKS:
                raise InputError(f"{rings.shape[1]:,} landmarks are past the limit of {MAX_LANDMARKS:,}")
            observations = np.zeros((len(world.rows), seen.shape[2]), np.float32)
            world.briefing = Briefing(observations, np.zeros(rings.shape), task._shipped)

    def _step(self) -> Step:
        world, shape = self.world, self.goals.shape[:2]
        robots = self._tallies[0].reshape(shape)
        return Step(
            states=world.states.copy(),
            default=robots["reward"].copy(),
            goal_distance=world.outcomes["goal_distance"].reshape(shape).copy(),
            cost=np.minimum(robots["violations"], 1.0),
            correction=robots["correction"] / np.maximum(robots["ticks"], 1),
            min_barrier=robots["min_barrier"].copy(),
            positions=self.goals.positions(),
            goals=self.goals.centers(),
            arrived=robots["arrived"] > 0,
            time=world.times.copy(),
            stepped=self._tallies[1]["ticks"] > 0,
            actions=self._actions[:, : self._width].clip(-1, 1).reshape(*shape, -1),
            intervened=robots["intervened"].copy(),
        )

    def _task_step(self, within: Array | None = None) -> TaskStep:
        """Only the worlds marked in ``within`` draw goals, so that no other's stream moves on."""
        step = self._step()
        return TaskStep(
            **vars(step),
            draw_goals=partial(self._draw, step, within),
            dt=self.world.dt * self._tallies[0]["ticks"].reshape(step.default.shape)[:, 0],
            goal_radius=self.goals.radii.copy(),
            penalty=self._tallies[0]["penalty"].reshape(step.default.shape).copy(),
            facing=facings(self.world),
        )

    def _draw(self, step: Step, within: Array | None, mask: Any) -> None:
        wanted = self.goals.marked(mask) & self.goals.marked(within)
        self.goals.draw(step.goals, step.states[:, self.world.layout.team], wanted)

    def begin(self, part: Part) -> None:
        """Let the task set up the episodes that have just been reset."""
        world, mask = self.world, np.zeros(self.world.count, bool)
        mask[part.worlds], self._actions[part.units] = True, 0.0
        if "reset" not in self.defined:
            return
        self.task.reset(step := self._task_step(mask), mask.copy(), WorldGenerator(world.streams, mask))
        if (placed := np.flatnonzero(mask & (step.states != world.states).any(axis=(1, 2)))).size:
            world.states[placed] = world.layout.checked_states(step.states[placed], len(placed))
            world.settle(world.part(placed))
        self.goals.move(step.goals, mask)

    def open(self, part: Part) -> None:
        """After ``begin``, once the starts are scored."""
        self.brief(part.worlds)
        if self.own_cost:
            self._tallies[0]["cost"][part.units] = self._tallies[1]["cost"][part.worlds] = 0.0

    def conclude(self, actions: Array) -> Array:
        """Judge the worlds that stepped under ``actions`` ``(units, input size)``. Returns those whose goals moved."""
        world, (_, teams, ended), task = self.world, self._tallies, self.task
        self._actions[:], stepped = actions, teams["ticks"] > 0
        step, name = self._task_step(stepped), type(task).__name__
        step.states.flags.writeable = False  # Only `reset` places robots.
        before, arrived = step.goals.copy(), step.arrived.copy()
        task.update(step)
        for key in ("reward", "cost"):
            if key in self.defined:
                self._score(key, getattr(task, key)(step), f"{name}.{key}", stepped)
            if key in self.functions:
                self._score(key, self.functions[key](self._step()), f"the {key} function", stepped)
        endings, over = world.endings, np.zeros(world.count, bool)
        if not world.judges_success:
            won = stepped & (self._flags("success", step) if "success" in self.defined else self._all_have_arrived())
            endings["success"] = np.minimum(endings["success"], np.where(won, world.times, np.inf))
            over |= won & world.end_on_success
        if "done" in self.defined:
            over |= stepped & self._flags("done", step)
        endings["terminated"] |= over
        ended |= over
        if world.goal_mode == "renew":
            step.draw_goals(arrived & (step.goals == before).all(axis=-1))
        moved = self.goals.move(step.goals, stepped)
        self.brief(np.flatnonzero(stepped), step)
        return moved

    def _all_have_arrived(self) -> Array:
        has_goal = self.world.goals["radius"][:, self.world.layout.team] > 0
        arrived = self.world.outcomes["arrival"].reshape(has_goal.shape) < np.inf
        return np.asarray(has_goal.any(axis=1) & (arrived | ~has_goal).all(axis=1))

    def _flags(self, method: str, step: TaskStep) -> Array:
        what = f"{type(self.task).__name__}.{method} must return"
        flags = numbers(getattr(self.task, method)(step), (self.world.count,), what, "(worlds,)")
        if not np.isin(flags, (0, 1)).all():
            raise InputError(f"{what} true or false for each world, got {flags!r:.60}")
        return flags.astype(bool)

    def _score(self, key: str, answer: Any, source: str, stepped: Array) -> None:
        """A world that waits for its reset has no step to be paid for."""
        (robots, teams, _), layout = self._tallies, self.world.layout
        values = numbers(answer, self.goals.shape[:2], f"{source} must return", "(worlds, team)")
        values = np.where(stepped[:, None], values, 0.0)
        if not np.isfinite(values).all():
            w, place = np.argwhere(~np.isfinite(values))[0]
            raise InputError(f"{source} gave {layout.names[layout.team[place]]!r} in world {w} a NaN or infinite {key}")
        robots[key], teams[key] = values.ravel(), values.sum(axis=1)

    def _briefing(self, step: TaskStep, seen: int | None, rings: int | None) -> tuple[Array, Array]:
        task, name, shape = self.task, type(self.task).__name__, self.goals.shape[:2]
        return (
            numbers(task.observe(step), (*shape, seen), f"{name}.observe must return", "(worlds, team, k)"),
            numbers(task.landmarks(step), (shape[0], rings, 3), f"{name}.landmarks must return", "(worlds, k, 3)"),
        )

    def brief(self, worlds: Array, step: TaskStep | None = None) -> None:
        """Bring what the task shows of some worlds up to date."""
        if not self.defined & {"observe", "landmarks"}:
            return
        world, (observations, landmarks, _) = self.world, self.world.briefing
        distances = world.outcomes["goal_distance"].reshape(self.goals.shape[:2]).copy()
        step = replace(step or self._task_step(np.zeros(world.count, bool)), goal_distance=distances)
        seen, rings = self._briefing(step, observations.shape[1], landmarks.shape[1])
        for method, values in (("observe", seen), ("landmarks", rings)):
            if not (np.abs(values[worlds]) <= MAX_MAGNITUDE).all():
                cause = f"a number that is NaN, infinite or beyond ±{MAX_MAGNITUDE:,.0f}"
                raise InputError(f"{type(self.task).__name__}.{method} gave {cause}")
        observations.reshape(seen.shape)[worlds], landmarks[worlds] = seen[worlds], rings[worlds]
