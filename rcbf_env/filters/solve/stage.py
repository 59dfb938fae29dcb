"""From a target and half-spaces on a robot's velocity to its input. All methods share it."""

import numpy as np

from rcbf_env.dynamics.steering import velocity_of
from rcbf_env.errors import InputError
from rcbf_env.filters.gains import Solver
from rcbf_env.filters.limiter import Limiter
from rcbf_env.filters.rows.halfspaces import Halfspace, in_use, missing
from rcbf_env.filters.solve.exact import Programs, empty_programs, solve_exactly
from rcbf_env.filters.solve.exact_three import solve_three
from rcbf_env.filters.solve.osqp_solver import OsqpSolver
from rcbf_env.kernels import hot_kernel, inline
from rcbf_env.kernels.tables import Array, Grid, HoldsArrays, Indices, Table
from rcbf_env.kernels.vectors import Vector, clip, dot, vector
from rcbf_env.sensing.view import Own, View
from rcbf_env.world.layout import Layout

EXACT = {2: solve_exactly, 3: solve_three}  # by the number of inputs
MET = 1e-6  # a halfspace missed by less than this counts as met


class Solve(HoldsArrays):
    """One program for each unit. Returns its ``inputs``, which are rest where even the hard rows cannot be met.

    Args:
        layout: The scenario's layout.
        view: The local views.
        capacity: Half-spaces for each unit.
        solver: ``exact`` needs two or three inputs. None takes it where it can.
        weights: The diagonal of W. By default the program minimises the change in velocity.

    Attributes:
        halfspaces: Those that it was last given.
        fences: The drives' limits, as hard rows.
    """

    def __init__(
        self, layout: Layout, view: View, capacity: int, solver: Solver | None, weights: Array | None = None
    ) -> None:
        exact = EXACT.get(view.limits.shape[1])
        if solver == "exact" and not exact:
            raise InputError(f"solver 'exact' takes up to three inputs, and these robots have {view.limits.shape[1]}")
        self.view, self.exact = view, exact is not None and solver != "osqp"
        self._solve = exact if exact and self.exact else OsqpSolver()
        self.limiter = Limiter(layout, view) if layout.confined else None
        self.fences = self.limiter.rows() if self.limiter else np.zeros((len(view.own), 0, layout.input_size + 2))
        self.programs = empty_programs(view.limits, 2 * capacity + self.fences.shape[1])
        self.inputs, self.halfspaces = self.programs.solutions, Halfspace.zeros((len(view.own), 0))
        self._weigh, self._nobody = weights is None, np.zeros(len(view.own), bool)
        if weights is not None:
            self.programs.weights[:] = weights

    def __call__(self, units: Array, targets: Array, rows: Grid[Halfspace]) -> Array:
        self.assemble(units, targets, rows)
        self._solve(self.programs, units)
        _rest_if_void(units, self.programs.shortfalls, self.view.rest, self.view.limits, self.inputs)
        self.confine(units)
        return self.inputs

    def assemble(self, units: Array, targets: Array, rows: Grid[Halfspace]) -> None:
        """Fill ``programs``."""
        view, self.halfspaces = self.view, rows
        _assemble(units, view.own, view.input_maps, targets, rows, self._weigh, self.programs)
        if self.limiter:
            _fence(units, self.fences, self.programs)

    def confine(self, units: Array) -> None:
        """Slow the solutions to a round top speed, which no row can state."""
        if self.limiter:
            self.limiter.confine(units, self.inputs)

    def check(self, units: Array, rows: Grid[Halfspace], inputs: Array, exposed: Array | None, flags: Array) -> None:
        """Flag each unit that is ``exposed``, whose program was void, or whose final input misses a half-space."""
        view, exposed = self.view, self._nobody if exposed is None else exposed
        _check(units, view.own, view.input_maps, rows, self.programs.shortfalls, inputs, exposed, flags)


@inline
def _add_row(
    rows: Array, count: int, input_map: Array, limits: Array, direction: Vector, bound: float, give: float
) -> int:
    """Write direction · velocity ≥ bound in terms of the input, unless every input within limits meets it."""
    worst = 0.0
    for j in range(len(limits)):
        rows[count, j] = dot(direction, vector(input_map[j]))
        worst -= abs(rows[count, j]) * limits[j]
    rows[count, len(limits)], rows[count, len(limits) + 1] = bound, give
    return count + (bound > worst)


@hot_kernel
def _assemble(
    units: Indices,
    own: Table[Own],
    maps: Array,
    targets: Array,
    halfspaces: Grid[Halfspace],
    weigh: bool,
    programs: Programs,
) -> None:
    rows, counts, weights, limits = programs.rows, programs.counts, programs.weights, programs.limits
    for u in units:
        drift, count = vector(own[u].drift), 0
        for j in range(limits.shape[1]):
            programs.targets[u, j] = targets[u, j]
        for j in range(limits.shape[1] if weigh else 0):
            weights[u, j] = max(dot(vector(maps[u, j]), vector(maps[u, j])), 1e-8)
        for halfspace in halfspaces[u][: in_use(halfspaces[u])]:
            direction, before = vector(halfspace.direction), count
            carried = dot(direction, drift)
            count = _add_row(rows[u], count, maps[u], limits[u], direction, halfspace.bound - carried, halfspace.give)
            if count > before and halfspace.floor > -np.inf:
                count = _add_row(rows[u], count, maps[u], limits[u], direction, halfspace.floor - carried, 0.0)
        counts[u] = count


@hot_kernel
def _fence(units: Indices, fences: Array, programs: Programs) -> None:
    for u in units:
        for fence in fences[u]:
            used = False
            for j in range(len(fence)):
                programs.rows[u, programs.counts[u], j] = fence[j]
                used |= fence[j] != 0.0
            programs.counts[u] += used


@hot_kernel
def _rest_if_void(units: Indices, shortfalls: Array, rest: Array, limits: Array, inputs: Array) -> None:
    for u in units:
        for j in range(limits.shape[1] if shortfalls[u] == np.inf else 0):
            inputs[u, j] = clip(rest[u, j], -limits[u, j], limits[u, j])


@hot_kernel
def _check(
    units: Indices,
    own: Table[Own],
    maps: Array,
    halfspaces: Grid[Halfspace],
    shortfalls: Array,
    inputs: Array,
    exposed: Array,
    infeasible: Array,
) -> None:
    for u in units:
        velocity, met = velocity_of(maps[u], vector(own[u].drift), inputs[u]), shortfalls[u] < np.inf
        for halfspace in halfspaces[u][: in_use(halfspaces[u])]:
            met &= missing(halfspace, velocity) <= MET + halfspace.advice
        infeasible[u] = exposed[u] or not met
