"""What a task is written with. docs/tasks.md is the guide."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from rcbf_env.kernels.tables import Array
from rcbf_env.world import World

# Randomisations that keep a scenario solvable and keep its point. Where the layout is the point, goals stay, starts
# only shift, and the uncontrollable robots keep their parts.
SCRIPTED = ("still", "goal", "wander", "chase", "flee")
ANYWHERE: dict[str, Any] = {"starts": "mixed", "goals": "anywhere", "uncontrolled": SCRIPTED}
AS_LAID_OUT: dict[str, Any] = {"starts": "near", "goals": "fixed", "uncontrolled": None}


@dataclass(frozen=True)
class Step:
    """How the last step went, in every world. The arrays are copies, and ``(worlds, team)`` unless noted.

    Attributes:
        states: ``(worlds, robots, state size)``: the true states after the step, in scenario order.
        positions, goals: ``(worlds, team, dimension)``: where the team is, and its goals' centres (0 without one).
        goal_distance: Metres to the edge of the goal region; 0 inside it, or without a goal.
        arrived: Whether the robot reached its present goal in this step, for the first time.
        time: ``(worlds,)``: seconds since the episode began.
        stepped: ``(worlds,)``: false for a world that stood still, as it does while it waits for its reset.
        actions: ``(worlds, team, inputs)``: the nominal actions, clipped.
        default: The reward that the view would have given, penalties included.
        cost: 1.0 if a constraint was violated at any tick of the step.
        intervened: 1.0 if the filter changed the action at any tick.
        correction: ‖applied − nominal action‖, as a mean over the ticks.
        min_barrier: The least slack in the step, in metres.
    """

    states: Array
    default: Array
    goal_distance: Array
    cost: Array
    correction: Array
    min_barrier: Array
    positions: Array
    goals: Array
    arrived: Array
    time: Array
    stepped: Array
    actions: Array
    intervened: Array


@dataclass(frozen=True)
class TaskStep(Step):
    """A ``Task``'s step. Writing into ``goals`` moves them. In ``reset``, writing into ``states`` places the robots.

    Attributes:
        draw_goals: Takes a mask, ``(worlds,)`` or ``(worlds, team)``. It writes a random place into each marked entry
            of ``goals``: clear of the obstacles, in the robot's reach, and away from where that is.
        dt: ``(worlds,)``: the seconds that the step lasted.
        goal_radius: Of the robot's goal region, or of the one that it would be given.
        penalty: What ``correction_penalty`` and ``cost_penalty`` took from ``default``.
        facing: ``(worlds, team, 2)``: the cosine and sine of each heading.
    """

    draw_goals: Callable[[Any], None]
    dt: Array
    goal_radius: Array
    penalty: Array
    facing: Array

    def in_frame(self, vectors: Array) -> Array:
        """Vectors ``(worlds, team, ..., dimension)`` in each robot's frame, as its observation has them."""
        return in_frames(vectors, self.facing)


def in_frames(vectors: Array, facing: Array) -> Array:
    cos, sin = (np.expand_dims(facing[..., i], tuple(range(2, vectors.ndim - 1))) for i in range(2))
    x, y, *z = np.moveaxis(vectors, -1, 0)
    return np.stack([cos * x + sin * y, cos * y - sin * x, *z], axis=-1)


def facings(world: World) -> Array:
    return np.stack([world.bodies.records[key][:, world.layout.team] for key in ("cos", "sin")], axis=-1)


class Task:
    """What the team is asked to do, for all worlds at once. Override any of the methods.

    After each step they are called in the order in which they stand here, from ``update`` on.

    Attributes:
        keywords: Defaults for ``starts``, ``goals`` and ``uncontrolled``.

    Examples:
        >>> class Patrol(Task):
        ...     def update(self, step):
        ...         step.draw_goals(step.arrived)
        ...
        ...     def reward(self, step):
        ...         return step.default + 5 * step.arrived
        >>> import rcbf_env
        >>> env = rcbf_env.parallel_env("swap", task=Patrol())
    """

    keywords: ClassVar[Mapping[str, Any]] = {}
    _shipped: ClassVar[str] = "trained"  # see ``Briefing``

    def reset(self, step: TaskStep, mask: Array, rng: np.random.Generator) -> None:
        """Begin an episode in the worlds marked in ``mask`` ``(worlds,)``. The first call marks them all."""

    def update(self, step: TaskStep) -> None:
        """Move the task's own state on, and its goals."""

    def reward(self, step: TaskStep) -> Any:
        """``(worlds, team)``."""
        return step.default

    def cost(self, step: TaskStep) -> Any:
        """``(worlds, team)``. It becomes ``infos["cost"]``."""
        return step.cost

    def success(self, step: TaskStep) -> Any:
        """``(worlds,)``: whether the episode has succeeded now. Left alone: all robots are in their goals at once."""
        return (step.goal_distance == 0).all(axis=1)

    def done(self, step: TaskStep) -> Any:
        """``(worlds,)``: whether the episode terminates."""
        return np.zeros(len(step.time), bool)

    def observe(self, step: TaskStep) -> Any:
        """``(worlds, team, k)``: numbers to add at the end of each observation. It is also called after ``reset``."""
        return np.zeros((*step.default.shape, 0))

    def landmarks(self, step: TaskStep) -> Any:
        """``(worlds, k, 3)``: the x, y and radius of rings for the picture. It is also called after ``reset``."""
        return np.zeros((len(step.time), 0, 3))
