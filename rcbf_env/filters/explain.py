"""Why a filter changed an action. It is worked out when somebody asks, from what the stages left behind."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rcbf_env.filters.base import Filter
from rcbf_env.filters.rows.halfspaces import UNUSED
from rcbf_env.kernels import inline
from rcbf_env.kernels.records import Row
from rcbf_env.kernels.tables import Array
from rcbf_env.kernels.vectors import clip

STAGES = ("steer", "evade", "solve", "guard")
CAUSES = (None, *STAGES, "filter")  # by their number in `infos`. The last is a filter that has no stages
DEEDS = {
    "steer": "The robot steered off its course",
    "evade": "The robot took its way out",
    "solve": "The QP changed the action",
    "guard": "The guard shortened the action",
    "filter": "The filter changed the action",
}
Trail = tuple[Array, Array, Array, Array, Array]  # (units, input size) after each cause but None
Program = tuple[Array, Array, Array, Array]  # the rows in use: ``a``, ``b``, their half-spaces and their multipliers


class ExplainedRow(NamedTuple):
    """One row of the QP, a·u ≥ b, in physical inputs.

    Attributes:
        slack: The constraint's measured value.
        multiplier: λ in W (u − target) = Σ λ a. It is 0 for a row that did not bind.
    """

    name: str
    slack: float
    a: Array
    b: float
    multiplier: float


@dataclass(frozen=True)
class Explanation:
    """What a filter did to one robot's action at the last tick. ``str()`` says it in a sentence.

    Attributes:
        cause: The stage that changed the action most, or None if it was left alone.
        constraint: The name of what that stage acted for, or None if it was no single constraint.
        stages: Each stage's name and the physical input after it, in order, beginning with ``nominal``.
        rows: Those in the QP. A constraint that every input would keep has none.
        infeasible: Whether the step was flagged.
    """

    cause: str | None
    constraint: str | None
    stages: tuple[tuple[str, Array], ...]
    rows: tuple[ExplainedRow, ...]
    infeasible: bool

    def __str__(self) -> str:
        deed = DEEDS[self.cause] if self.cause else "The action was left alone"
        reason = f" because of {self.constraint}" if self.constraint else ""
        return deed + reason + (", and the step is flagged infeasible." if self.infeasible else ".")


def trail_of(method: Filter, nominal: Array, inputs: Array) -> Trail:
    """A stage that the filter lacks leaves the input as it was."""
    trail = [nominal]
    for name in STAGES:
        trail.append(method.stages[name].inputs if name in method.stages else trail[-1])
    return trail[1], trail[2], trail[3], trail[4], inputs


@inline
def cause_of(u: int, nominal: Array, trail: Trail, limits: Array) -> int:
    """The number of the stage that moved unit ``u``'s action furthest. A target counts only within the limits."""
    cause, most, before = 0, 0.0, nominal
    for number in range(len(trail)):
        after, squared = trail[number], 0.0
        for j in range(limits.shape[1]):
            limit = limits[u, j]
            squared += (
                (clip(after[u, j], -limit, limit) - clip(before[u, j], -limit, limit)) / max(limit, 1e-300)
            ) ** 2
        cause, most, before = number + 1 if squared > most else cause, max(squared, most), after
    return cause


def _asks(spaces: Array) -> Array:
    return np.logical_and(spaces["role"] != UNUSED, spaces["bound"] > -np.inf)


def input_rows(method: Filter, units: Array | slice) -> tuple[Array, Array, Array]:
    """The last programs' rows as a·u ≥ b: ``a`` ``(units, rows, input size)``, ``b``, and a mask of those in use."""
    spaces, view = method.stages["solve"].halfspaces[units], method.view
    used = _asks(spaces)
    a = np.einsum("ukx,ujx->ukj", spaces["direction"], view.input_maps[units])
    b = spaces["bound"] - np.einsum("ukx,ux->uk", spaces["direction"], view.own["drift"][units])
    return np.where(used[..., None], a, 0.0), np.where(used, b, 0.0), used


def _multipliers(method: Filter, unit: int, a: Array, b: Array, spaces: Array) -> Array:
    """From the optimality conditions at the solution, over the rows and limits that bind there."""
    from scipy.optimize import nnls

    solve = method.stages["solve"]
    programs, fences = solve.programs, solve.fences[unit]
    solution, size, shortfall = programs.solutions[unit], a.shape[1], programs.shortfalls[unit]
    # Rows in conflict have given way, each down to its floor at most.
    eased = b - np.minimum(min(shortfall, 1e300) * spaces["give"], spaces["bound"] - spaces["floor"])
    normals = np.vstack([a, np.eye(size), -np.eye(size), fences[:, :size]])
    bounds = np.concatenate([eased, np.tile(-programs.limits[unit], 2), fences[:, size]])
    binding = normals @ solution - bounds <= 1e-6 * np.abs(normals) @ programs.limits[unit]
    multipliers = np.zeros(len(normals))
    if binding.any():
        multipliers[binding] = nnls(normals[binding].T, programs.weights[unit] * (solution - programs.targets[unit]))[0]
    return multipliers[: len(a)]


def _program(method: Filter, unit: int) -> Program:
    a, b, used = (values[0] for values in input_rows(method, slice(unit, unit + 1)))
    a, b, spaces = a[used], b[used], method.stages["solve"].halfspaces[unit][used]
    return a, b, spaces, _multipliers(method, unit, a, b, spaces)


def culprit_of(method: Filter, unit: int, cause: int, program: Program | None = None) -> int:
    """The row of the View that the stage of that number acted for, or -1. ``program`` is the unit's, if known."""
    if (name := CAUSES[cause]) not in method.stages:
        return -1
    stage = method.stages[name]
    if name != "solve":
        return int(stage.culprits[unit])
    rows = stage.halfspaces[unit]["row"][_asks(stage.halfspaces[unit])] if stage.halfspaces.size else []
    if len(rows) < 2:
        return int(rows[0]) if len(rows) else -1
    a, b, _, multipliers = program or _program(method, unit)
    pushes = multipliers * np.linalg.norm(a, axis=1)
    return int(rows[np.argmax(pushes if pushes.any() else b - a @ stage.programs.targets[unit])])


def explain(
    method: Filter, unit: int, nominal: Array, cause: int, infeasible: bool, label: Callable[[Row], str]
) -> Explanation:
    """``nominal`` is the unit's physical input, and ``label`` names a row of the filter's View."""
    view, name, stages = method.view, CAUSES[cause], method.stages
    size, limits, measured = (
        method.layout.models[view.own["agent"][unit]].input_size,
        view.limits[unit],
        view.rows[unit],
    )
    after = {stage: stages[stage].inputs for stage in stages} or {"filter": method.inputs}
    steps = [("nominal", nominal), *((stage, inputs[unit]) for stage, inputs in after.items())]
    rows, program = [], None
    if "solve" in stages and stages["solve"].halfspaces.size:
        a, b, spaces, multipliers = program = _program(method, unit)
        rows = [
            ExplainedRow(
                label(measured[k]), float(measured[k]["value"]), a[i, :size], float(b[i]), float(multipliers[i])
            )
            for i, k in enumerate(spaces["row"])
        ]
    culprit = culprit_of(method, unit, cause, program)
    path = tuple((stage, np.clip(inputs, -limits, limits)[:size]) for stage, inputs in steps)
    return Explanation(name, label(measured[culprit]) if culprit >= 0 else None, path, tuple(rows), bool(infeasible))
