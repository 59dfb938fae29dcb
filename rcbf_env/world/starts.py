"""Random safe starts and goals."""

from collections.abc import Callable

import numpy as np

from rcbf_env.errors import InputError
from rcbf_env.kernels import streams
from rcbf_env.kernels.records import BARRIER, EMPTY, TETHER
from rcbf_env.kernels.tables import Array
from rcbf_env.world.geometry import clearances
from rcbf_env.world.layout import Layout
from rcbf_env.world.routes.reachable import Reachable

STARTS = ("fixed", "near", "anywhere", "mixed")
GOALS = ("fixed", "anywhere", "renew")
SLACK = 1.5  # every constraint starts with this many robot radii to spare
NEAR = 3.0  # how many radii a "near" start lies from the scenario's, at most, on each axis
ROUNDS = 2000
PATIENCE = 100  # rounds, after which robots that share a constraint are drawn together, and people move on
TURN = 2.4  # radians: the golden angle, which never comes back to a heading


def _anywhere(layout: Layout, draws: Array) -> Array:
    return layout.arena[0] + draws * (layout.arena[1] - layout.arena[0])


def _propose(layout: Layout, draws: Array, near: Array, points: Array, redo: Array) -> None:
    """Move the robots marked in ``redo`` ``(worlds, robots)``. A tethered one lands within reach of its partner."""
    centred = (2 * draws - 1) * (np.arange(3) < layout.dimension)
    home = np.zeros_like(points[0])
    home[:, : layout.dimension] = layout.starts[:, : layout.dimension]
    points[redo] = np.where(near[:, None, None], home + NEAR * layout.size * centred, _anywhere(layout, draws))[redo]
    for first, second, length in sorted((min(a, b), max(a, b), length) for a, b, length in layout.tethers):
        redo[:, second] |= redo[:, first] & ~near
        follow = redo[:, second] & ~near
        points[follow, second] = points[follow, first] + length * centred[follow, second]


def _gather(layout: Layout, draws: Array, near: Array, points: Array, redo: Array, spread: float) -> None:
    """Redraw robots that share a constraint in the scenario's formation, which ``spread`` shifts and loosens."""
    members, d = np.unique(np.concatenate([barrier.members for barrier in layout.barriers])), layout.dimension
    home, worlds = layout.starts[members, :d], np.flatnonzero(redo[:, members].any(axis=1))
    shift = (_anywhere(layout, draws[worlds, -1])[:, :d] - home.mean(axis=0)) * ~near[worlds, None]
    loose = NEAR * layout.size * (2 * draws[worlds][:, members, :d] - 1)
    points[worlds[:, None], members, :d] = home + spread * (shift[:, None] + loose)


def draw_starts(
    reachable: Reachable,
    states: Array,
    random: Array,
    worlds: Array,
    mode: str,
    measure: Callable[[Array], Array],
    move_crowds: Callable[[Array], None],
) -> None:
    """Place the robots at random, and redraw each that lacks slack until none does.

    Each lands where it could drive to from its start in the scenario. ``measure`` takes worlds, and returns
    their units' rows at the present ``states``. ``move_crowds`` draws another moment for their people.
    """
    layout = reachable.layout
    robots, d, wanted = len(layout.names), layout.dimension, SLACK * layout.size
    wanted += layout.actuators.specs["carried"].max()
    needed, everyone = wanted + (layout.agents["radius"] + layout.fleet.vehicles["loiter"])[:robots], np.arange(robots)
    draws = streams.uniforms(random, worlds, streams.STARTS, robots + 1)
    near = draws[:, -1] < {"near": 1.0, "anywhere": 0.0, "mixed": 0.5}[mode]
    for model, agents in layout.groups:
        if model.heading is not None:
            states[worlds[:, None], agents, model.heading] = np.pi * (2 * draws[:, agents] - 1)
    points, redo = np.zeros((len(worlds), robots, 3)), np.ones((len(worlds), robots), bool)
    # A barrier with a margin of its own has units of its own.
    least = np.array([barrier.margin or wanted for barrier in layout.barriers] + [wanted])
    for attempt in range(ROUNDS):
        _propose(layout, streams.uniforms(random, worlds, streams.STARTS, robots, 3), near, points, redo)
        if attempt % PATIENCE == PATIENCE - 1:
            move_crowds(worlds)
        if layout.barriers and attempt >= PATIENCE:
            draws = streams.uniforms(random, worlds, streams.STARTS, robots + 1, 3)
            _gather(layout, draws, near, points, redo, (PATIENCE / attempt) ** 2)
        states[worlds, :robots, :d] = points[..., :d]
        rows = measure(worlds).reshape(len(worlds), len(layout.team), -1)
        tight = (rows["kind"] != EMPTY) & (rows["value"] < least[np.where(rows["kind"] == BARRIER, rows["other"], -1)])
        redo = clearances(layout.geometry, points, needed.max(), worlds * len(layout.team)) < needed
        redo |= reachable.cut_off(worlds, everyone, layout.starts, points, ~redo)
        redo |= ~near[:, None] & ((points < layout.arena[0]) | (points > layout.arena[1])).any(axis=-1)
        # Of a tethered pair only the later robot moves, or a long chain would never settle.
        w, place, k = np.nonzero(tight)
        row, agent = rows[w, place, k], layout.team[place]
        redo[w, np.where(row["kind"] == TETHER, np.maximum(agent, row["other"]), agent)] = True
        left = redo.any(axis=1)
        if not left.any():
            return
        # A footprint that reaches far to one side may not fit at any place until it is turned. Nor may a barrier.
        for model, agents in layout.groups:
            if (model.rolled or any(b.stateful for b in layout.barriers)) and model.heading is not None:
                at = (worlds[:, None], agents, model.heading)
                states[at] = np.where(redo[:, agents], (states[at] + TURN + np.pi) % (2 * np.pi) - np.pi, states[at])
        worlds, near, points, redo = worlds[left], near[left], points[left], redo[left]
    name = layout.names[int(np.argmax(redo[0]))]
    raise InputError(f"found no {mode!r} start in {ROUNDS} tries that gives {name!r} {wanted:.3g} m of slack")


def draw_goals(reachable: Reachable, goals: Array, random: Array, worlds: Array, states: Array) -> None:
    """Move each goal region to where it is clear of obstacles, and its robot can reach it from ``states``.

    Robots that share one still do. If they are walled off from each other, the first of them can reach it.
    """
    layout = reachable.layout
    robots = np.flatnonzero(layout.goals["radius"] > 0)
    regions = np.column_stack([layout.goals["center"], layout.goals["radius"]])[robots]
    regions, firsts, which = np.unique(regions, axis=0, return_index=True, return_inverse=True)
    owners, wanted = robots[firsts], np.ones((len(worlds), len(regions)), bool)
    radii = np.broadcast_to(regions[:, 3], wanted.shape)
    points = _goal_places(reachable, (random, streams.STARTS), worlds, owners, states[:, owners], radii, wanted)
    goals["center"][worlds[:, None], robots] = points[:, which.ravel()]


def draw_next_goals(reachable: Reachable, random: Array, positions: Array, radii: Array, wanted: Array) -> Array:
    """``(n, 3)``: a goal's centre for each robot marked in ``wanted`` ``(worlds, team)``, away from where it is."""
    worlds, team = np.flatnonzero(wanted.any(axis=1)), reachable.layout.team
    chosen = positions[worlds], radii[worlds], wanted[worlds]
    centers: Array = _goal_places(reachable, (random, streams.TASK), worlds, team, *chosen, away=True)[wanted[worlds]]
    return centers


def _goal_places(
    reachable: Reachable, stream: tuple[Array, int], worlds: Array, robots: Array,
    states: Array, radii: Array, wanted: Array, away: bool = False,
) -> Array:  # fmt: skip
    """``(worlds, robots, 3)``, where ``wanted``. With ``away``, no region holds its robot."""
    layout, (random, use), d = reachable.layout, stream, reachable.layout.dimension
    radii = radii + layout.fleet.vehicles["loiter"][robots]
    needed, points, redo = radii + (1 + SLACK) * layout.size, np.zeros((*wanted.shape, 3)), wanted.copy()
    for _ in range(ROUNDS):
        if not len(left := np.flatnonzero(redo.any(axis=1))):
            return points
        new = redo[left]
        points[redo] = _anywhere(layout, streams.uniforms(random, worlds[left], use, len(robots), 3)[new])
        units = worlds[np.nonzero(redo)[0]] * len(layout.team)
        bad = clearances(layout.geometry, points[redo], needed.max(), units) < needed[redo]
        if away:
            bad |= np.linalg.norm(points[redo][:, :d] - states[redo][:, :d], axis=-1) < needed[redo]
        tried = redo.copy()
        redo[tried] = bad
        redo |= reachable.cut_off(worlds, robots, states, points, tried & ~redo)
    raise InputError(f"found no place for a random goal, in reach and clear of the obstacles, in {ROUNDS} tries")
