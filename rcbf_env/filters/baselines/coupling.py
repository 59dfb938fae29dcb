"""Constraints that several robots hold, for the methods that solve them together.

Inputs are scaled here to x = √weight · u, so that every robot's cost is ½ ‖x − target‖².
"""

import math
from typing import Any, NamedTuple

import numpy as np

from rcbf_env.filters.baselines.sharing import Baseline
from rcbf_env.filters.rows.halfspaces import Halfspace
from rcbf_env.filters.solve.exact import Programs
from rcbf_env.kernels import hot_kernel, inline, kernel
from rcbf_env.kernels.records import BARRIER, EMPTY, Row
from rcbf_env.kernels.tables import Array, Grid, Indices
from rcbf_env.kernels.vectors import dot, vector
from rcbf_env.sensing.view import View
from rcbf_env.world.layout import Layout


class Scaled(NamedTuple):
    """The coupled program, over x."""

    links: Array  # (units, rows, most holders − 1): the constraint's other holders, as unit * rows + row, or -1
    lines: Array  # (units, rows, inputs + 1): the robot's part a of Σ a · x ≥ Σ need, then its need
    targets: Array  # (units, inputs): the input that it would like
    boxes: Array  # (units, inputs): its limits


class Coupled(Baseline):
    """A baseline that goes beyond fixed shares.

    Attributes:
        scaled: Also there as ``links``, ``lines``, ``targets`` and ``boxes``.
        local: ``(units, rows)``: the half-spaces that each robot's own program gets.
        relinked: ``(units, rows)``: the row began to stand for another constraint at this tick.
    """

    perfect_network = True

    def __init__(self, layout: Layout, view: View, gains: Any) -> None:
        super().__init__(layout, view, gains)
        self.local = Halfspace.zeros(view.rows.shape)
        self.links = np.full((*view.rows.shape, max(int(view.rows["members"].max()) - 1, 1)), -1)
        self.relinked = np.zeros(view.rows.shape, bool)
        self.lines = np.zeros((*view.rows.shape, layout.input_size + 1))
        self.targets, self.boxes = np.zeros_like(view.limits), np.zeros_like(view.limits)
        self.scaled = Scaled(self.links, self.lines, self.targets, self.boxes)

    def choose(self, units: Array, targets: Array, rows: Grid[Halfspace]) -> None:
        view, layout, programs = self.view, self.layout, self.solve.programs
        self.solve.assemble(units, targets, rows)
        _link(units, len(layout.team), layout.agents, layout.nearby, view.own, view.rows, self.links, self.relinked)
        _scale(units, view, programs, rows, self.local, self.scaled)
        self.settle(units)

    def settle(self, units: Array) -> None:
        """Set ``inputs`` and ``infeasible``. ``local`` starts as equal shares."""
        raise NotImplementedError

    def solve_locally(self, units: Array) -> None:
        super().choose(units, self.evade.aim.targets, self.local)


@inline
def _mirrors(row: Row, agent: int, other: Row, holder: int) -> bool:
    """Whether two robots' rows are one constraint."""
    if row.kind == EMPTY or row.kind != other.kind or row.distance != other.distance:
        return False
    return bool(row.other == other.other if row.kind == BARRIER else row.other == holder and other.other == agent)


@kernel
def _link(
    units: Array, team: int, agents: Array, nearby: int, own: Array, rows: Array, links: Array, relinked: Array
) -> None:
    """Find each row's other holders. After the first tick, only the rows of nearby agents change."""
    width = rows.shape[1]
    for u in units:
        for k in range(width):
            stale = own[u].elapsed == 0.0
            if not stale and k >= width - nearby:
                v, j = divmod(links[u, k, 0], width)
                stale = v < 0 or not _mirrors(rows[u, k], own[u].agent, rows[v, j], own[v].agent)
            relinked[u, k] = stale
            for i in range(links.shape[2] if stale else 0):
                links[u, k, i] = -1
    for u in units:
        first = u - u % team
        for k in range(width):
            row, found = rows[u, k], 0
            if not relinked[u, k] or row.kind == EMPTY or row.members < 2 or links[u, k, 0] >= 0:
                continue
            barrier = row.kind == BARRIER
            start = first if barrier else first + agents[row.other].place
            for v in range(start, first + team if barrier else start + 1):
                for j in range(width if v != u else 0):
                    if (barrier or links[v, j, 0] < 0) and _mirrors(row, own[u].agent, rows[v, j], own[v].agent):
                        links[u, k, found], found = v * width + j, found + 1
                        if not barrier:
                            links[v, j, 0] = u * width + k
                        break


@hot_kernel
def _scale(
    units: Indices, view: View, programs: Programs, halfspaces: Grid[Halfspace], copies: Grid[Halfspace], scaled: Scaled
) -> None:
    own, maps, limits, wanted, weights = view.own, view.input_maps, view.limits, programs.targets, programs.weights
    _, lines, targets, boxes = scaled
    size = limits.shape[1]
    for u in units:
        for j in range(size):
            targets[u, j], boxes[u, j] = (
                wanted[u, j] * math.sqrt(weights[u, j]),
                limits[u, j] * math.sqrt(weights[u, j]),
            )
        for k in range(halfspaces.shape[1]):
            copies[u, k] = halfspaces[u, k]
            direction = vector(halfspaces[u, k].direction)
            for j in range(size):
                lines[u, k, j] = dot(direction, vector(maps[u, j])) / math.sqrt(weights[u, j])
            lines[u, k, size] = halfspaces[u, k].bound - dot(direction, vector(own[u].drift))
