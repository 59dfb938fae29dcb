"""Whether a robot still has a way out, and which to take if it has none, after gatekeeper (arXiv 2508.09963)."""

from typing import NamedTuple

import numpy as np

from rcbf_env.filters.evade.motion import Twin, hold, whereabouts
from rcbf_env.filters.evade.rollouts import STEPS, Scene, depth, roll_out
from rcbf_env.filters.evade.threats import lead_time
from rcbf_env.kernels import inline
from rcbf_env.kernels.pointers import copy
from rcbf_env.kernels.tables import Array, Record, Triple
from rcbf_env.kernels.vectors import norm, plus, polar, store, times, vector

HEADINGS = 24  # in the plane; twice as many in space. Gaps of 15° are closed by sliding and by the next check


class WayOut(Record):
    heading: Triple
    share: float  # of the top speed
    due: float  # seconds until the next check


class Choice(NamedTuple):
    """The manoeuvres to choose from, and room to try them in."""

    moves: Array  # (moves, 4): a heading, and a share of the top speed
    state: Array  # the twin's, and what its drive has reached, where each begins
    acting: Array
    paths: Array  # (2, STEPS, 3): the way out in use, and the last one tried


def manoeuvres(dimension: int) -> Array:
    """Every heading at full speed, every other at half, and a stop."""
    count = HEADINGS * (dimension - 1)
    i = np.arange(count) + 0.0
    height = (2 * i + 1) / count - 1 if dimension == 3 else 0 * i
    angle = i * (np.pi * (3 - 5**0.5) if dimension == 3 else 2 * np.pi / count)
    level = np.sqrt(1 - height**2)
    fast = np.column_stack([level * np.cos(angle), level * np.sin(angle), height, 1 + 0 * i])
    return np.vstack([fast, fast[::2] * [1, 1, 1, 0.5], [1, 0, 0, 0]])


@inline
def follow_target(scene: Scene, twin: Twin, target: Array, start: float, doubt: float) -> float:
    """Let the twin hold the target until a later check could act. Returns when that is, or inf if it meets danger."""
    before, lead = whereabouts(twin)[1], max(lead_time(scene.pursuit, scene.scale.unit, scene.c), scene.tick)
    copy(target, twin.inputs)
    hold(twin, lead)
    return np.inf if depth(scene, (before, whereabouts(twin)[1]), start, lead, doubt, 0.0) > 0.0 else start + lead


@inline
def search(scene: Scene, twin: Twin, start: float, doubt: float, evading: bool, choice: Choice, way: WayOut) -> bool:
    """Put the best manoeuvre from the twin's state in ``way``, and say whether there is one.

    An evading robot weighs danger against leaving the wish, and against changing its mind. For any other, the first
    manoeuvre without danger will do. The one in ``way`` is tried first, and then the wish.
    """
    (moves, state, acting, paths), (speed, ahead) = choice, polar(scene.wish)
    kept, wished, best = (vector(way.heading), way.share), (ahead, min(speed / scene.scale.top_speed, 1.0)), np.inf
    loyalty = max(scene.c.walker_loyalty, scene.c.loyalty * scene.pursuit)
    copy(twin.state, state)
    copy(twin.acting, acting)
    for i in range(-2, len(moves)):
        move = kept if i == -2 else wished if i == -1 else (vector(moves[i]), moves[i, 3])
        cost = evading * loyalty * norm(plus(times(move[1], move[0]), -kept[1], kept[0]))
        if cost >= best:
            continue
        cost += roll_out(scene, twin, start, move, (doubt, evading, best - cost if evading else 0.0), paths[1])
        copy(state, twin.state)
        copy(acting, twin.acting)
        if cost < best:
            best, way.share = cost, move[1]
            store(way.heading, move[0])
            for step in range(STEPS):
                store(paths[0, step], vector(paths[1, step]))
            if not evading:
                break
    return best < np.inf
