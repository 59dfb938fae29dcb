"""The scenario's constraints that couple robots, and their true values."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from rcbf_env.dynamics import Bodies
from rcbf_env.dynamics.model import Model
from rcbf_env.kernels import hot_kernel
from rcbf_env.kernels.compiling import KernelError
from rcbf_env.kernels.tables import Array, HoldsArrays, Indices
from rcbf_env.kernels.vectors import store, vector
from rcbf_env.scenario.constraints.base import Constraint, Place, Probes, ask, put
from rcbf_env.scenario.constraints.centroid import Centroid
from rcbf_env.scenario.constraints.own import OwnConstraint, Start
from rcbf_env.scenario.schema import Scenario
from rcbf_env.world.state import Geometry

POSITION, MIDDLE, FOOTPRINT = range(3)  # where on the bodies a barrier is taken


def _place(geometry: Geometry, dimension: int) -> Place:
    keys = ("first", "first_bound", "first_edge", "edges")
    ends = np.column_stack(
        [geometry.sections[key] if len(geometry.drawn) else [getattr(geometry, key)] for key in keys]
    )
    ends[:, 3] += ends[:, 2]
    return Place(dimension, geometry.shapes, ends.astype(np.int64).reshape(-1, 2, 2), geometry.drawn)


def barriers_of(
    scenario: Scenario, models: list[Model], starts: Array, geometry: Geometry, size: float
) -> list[Constraint]:
    """The barriers, the escorts, and then the ready-made constraints."""
    place = _place(geometry, scenario.dimension)
    index = {robot.name: i for i, robot in enumerate(scenario.robots)}
    team = np.array([robot.behaviour is None for robot in scenario.robots])
    found: list[Constraint] = []
    for barrier in scenario.barriers:
        members = np.array([index[name] for name in barrier.robots])
        states = starts[members, : max(models[i].state_size for i in members)]
        start = Start([scenario.robots[i] for i in members], states, size, scenario.duration, scenario.bounds)
        found.append(OwnConstraint(barrier, members, team[members], place, start))
    escorts = [Centroid(name=f"escort_{i}", **dict(escort)) for i, escort in enumerate(scenario.escorts, 1)]
    for kind in (*escorts, *scenario.constraints):
        members = np.array([index[name] for name in kind.members])
        found.append(Constraint(kind.name, kind, kind, members, team[members], place))
    return found


@contextmanager
def explained(barriers: list[Constraint]) -> Iterator[None]:
    """Turns a kernel's stop at a value that is not finite into an error that names the barrier and the place."""
    try:
        yield
    except KernelError:
        for barrier in barriers:
            barrier.explain()
        raise


class TrueValues(HoldsArrays):
    """Keeps ``values`` ``(worlds, barriers, 3)``: each now, at its least in the last tick, and between footprints."""

    def __init__(self, barriers: list[Constraint], worlds: int, team: int, lags: bool) -> None:
        self.barriers, self.lags, self.values = barriers, lags, np.zeros((worlds, len(barriers), 3))
        self._probes = [barrier.probes(worlds, 3, team) for barrier in barriers]

    def update(self, worlds: Array, bodies: Bodies, times: Array, dt: float) -> None:
        """After a tick of ``dt``, or with 0 at the start."""
        with explained(self.barriers):
            for i, (barrier, probes) in enumerate(zip(self.barriers, self._probes, strict=True)):
                # The states halfway through a tick are not kept.
                places = (True, dt > 0 and not barrier.stateful, self.lags and not barrier.stateful)
                _ask(worlds, barrier.members, barrier.reading, bodies, times, dt, places, probes)
                barrier.evaluate(worlds, probes)
                _note(worlds, probes, dt > 0, places, i, self.values)


@hot_kernel
def _ask(
    worlds: Indices,
    members: Array,
    reading: tuple[int, int],
    bodies: Bodies,
    times: Array,
    dt: float,
    places: tuple[bool, bool, bool],
    probes: Probes,
) -> None:
    for w in worlds:
        for p in range(3):
            if places[p]:
                ask(probes.entries[w, p], times[w] - dt / 2 * (p == MIDDLE), np.inf if p == FOOTPRINT else -np.inf)
                for j in range(len(members)):
                    body = bodies.records[w, members[j]]
                    point = body.position if p == POSITION else body.middle if p == MIDDLE else body.center
                    put(probes.points[w, p, j], vector(point), bodies.states[w, members[j]], reading)
                    probes.radii[w, p, j] = body.reach * (p == FOOTPRINT)


@hot_kernel
def _note(worlds: Indices, probes: Probes, moved: bool, places: tuple[bool, bool, bool], i: int, out: Array) -> None:
    for w in worlds:
        entries = probes.entries[w]
        value = entries[POSITION].value
        least = min(value, out[w, i, 0] if moved else value, entries[MIDDLE].value if places[MIDDLE] else value)
        store(out[w, i], (value, least, entries[FOOTPRINT].value if places[FOOTPRINT] else value))
