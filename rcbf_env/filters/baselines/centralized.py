"""The standard CBF quadratic program: one over all the team's inputs, on true states."""

import numpy as np

from rcbf_env.filters.baselines.coupling import Coupled
from rcbf_env.filters.baselines.joint_qp import JointProgram
from rcbf_env.filters.baselines.sharing import Proportions
from rcbf_env.filters.gains import RowGains
from rcbf_env.filters.rows.halfspaces import LIMIT
from rcbf_env.filters.solve.stage import MET
from rcbf_env.kernels import inline, kernel
from rcbf_env.kernels.tables import Array
from rcbf_env.sensing.view import View
from rcbf_env.world.layout import Layout


class CentralizedFilter(Coupled):
    """Knows every state and every nominal input. An uncontrollable agent is taken to keep its measured velocity.

    Each robot's program is first solved without the coupled rows. Where those are met anyway, that is the
    optimum. OSQP gets the rest: each group of robots that rows able to bind join together.
    """

    Gains = RowGains
    proportions = Proportions(0.3, 0.5, 0.66, 2.52, 4.61, 1.79, 1.79)

    def __init__(self, layout: Layout, view: View, gains: RowGains) -> None:
        super().__init__(layout, view, gains)
        self.joint, self.threads = JointProgram(self), False
        self._binds, self._missed = np.zeros(view.rows.shape, bool), np.zeros(len(view.own), bool)

    def reset(self, units: Array, starts: Array) -> None:
        super().reset(units, starts)
        self.joint.reset(units)

    def settle(self, units: Array) -> None:
        _uncouple(units, self.links, self.local)
        self.solve_locally(units)
        if self._survey(units):
            failed = self.joint.solve(units, self._binds, self._missed)
            if len(failed):
                # OSQP stalls on rows far out of reach. Equal shares of them still have an exact least shortfall.
                self.local[failed] = self.evade.halfspaces[failed]
                self.solve_locally(failed)
            self.solve.confine(units)
            self.solve.check(units, self.local, self.inputs, None, self.infeasible)
            self._survey(units)
            self.infeasible[units] |= self._missed[units]

    def _survey(self, units: Array) -> bool:
        weights = self.solve.programs.weights
        return _survey(units, self.links, self.lines, self.boxes, weights, self.inputs, self._binds, self._missed)

    def numbers_sent(self) -> Array:
        # Its state and nominal input go to the centre, and its input comes back.
        sizes = [model.state_size + 2 * model.input_size for model in self.layout.models]
        return np.array(sizes, float)[self.view.own["agent"]]


@kernel
def _uncouple(units: Array, links: Array, halfspaces: Array) -> None:
    """Leave of each coupled row only its hard floor, if it has one."""
    for u in units:
        for k in range(halfspaces.shape[1]):
            halfspace = halfspaces[u, k]
            if links[u, k, 0] >= 0:
                halfspace.role = LIMIT
                halfspace.bound, halfspace.give, halfspace.floor = halfspace.floor, 0.0, -np.inf


@inline
def _excess(line: Array, box: Array, weights: Array, inputs: Array) -> tuple[float, float]:
    """How far one robot's part exceeds its need: at these inputs, and at the worst within limits."""
    now = worst = -line[len(box)]
    for j in range(len(box)):
        now += line[j] * np.sqrt(weights[j]) * inputs[j]
        worst -= abs(line[j]) * box[j]
    return now, worst


@kernel
def _survey(
    units: Array, links: Array, lines: Array, boxes: Array, weights: Array, inputs: Array, binds: Array, missed: Array
) -> bool:
    """Mark the coupled rows that some inputs would miss, and the robots with one that these inputs do miss."""
    width, any_missed = links.shape[1], False
    for u in units:
        missed[u] = False
        for k in range(width):
            binds[u, k] = False
        for k in range(width):
            if links[u, k, 0] < u * width:  # Its first holder speaks for a row.
                continue
            now, worst = _excess(lines[u, k], boxes[u], weights[u], inputs[u])
            for link in links[u, k]:
                if link >= 0:
                    v, j = divmod(link, width)
                    more = _excess(lines[v, j], boxes[v], weights[v], inputs[v])
                    now, worst = now + more[0], worst + more[1]
            binds[u, k] = worst < 0.0
            missed[u] |= now < -MET
    for u in units:
        any_missed |= missed[u]
    return any_missed
