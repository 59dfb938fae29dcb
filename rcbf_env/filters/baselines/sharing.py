"""What the baselines share: true barriers with a margin, and the steering, limits and program of ``rcbf``.

Each constraint asks Σᵢ ∇ᵢh · vᵢ ≥ −α (h − margin) of all its agents together. The methods differ in what they
expect of the uncontrollable ones, and in how they divide the rest among the team.
"""

from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np

from rcbf_env.errors import Settings
from rcbf_env.filters.base import Filter
from rcbf_env.filters.claims import announce
from rcbf_env.filters.estimate.stage import Estimate
from rcbf_env.filters.evade.stage import Evade
from rcbf_env.filters.gains import GRADES, RowGains, allow_for_drives, grade, levers
from rcbf_env.filters.guard.governor import allowance, governed, spare
from rcbf_env.filters.rows.halfspaces import LIMIT, Halfspace, halfspace
from rcbf_env.filters.rows.terms import Knowledge, Terms, row_halfspace
from rcbf_env.filters.solve.stage import Solve
from rcbf_env.filters.steer.stage import Steer
from rcbf_env.kernels import hot_kernel
from rcbf_env.kernels.records import BARRIER, EMPTY, UNCONTROLLED
from rcbf_env.kernels.tables import Array, Grid, Indices
from rcbf_env.kernels.vectors import ZERO, vector
from rcbf_env.sensing.view import View
from rcbf_env.world.layout import Layout


class SharingGains(RowGains):
    # An uncontrollable agent is expected to keep its measured velocity, or, as published, to do its share.
    uncontrolled: Literal["measured", "shares"] = "measured"


class Proportions(NamedTuple):
    """Default gains: margins in radii (plus two ticks' travel if the other side moves), alphas in speed / radius."""

    obstacle_margin: float = 0.3
    team_margin: float = 0.5
    uncontrolled_margin: float = 1.8
    leash_margin: float = 1.8
    alpha: float = 1.8
    uncontrolled_alpha: float = 1.5
    leash_alpha: float = 0.7

    def gains(self, radius: Any, speed: Any, dt: float) -> dict[str, Any]:
        return {
            key: np.minimum(value * speed / radius, 1 / (2 * dt))
            if key.endswith("alpha")
            else value * radius + (key != "obstacle_margin") * 2 * speed * dt
            for key, value in self._asdict().items()
        }


class Baseline(Filter):
    """Each robot takes an equal share of each constraint. Subclasses change ``expect``, ``divide`` or ``choose``.

    Attributes:
        shares: ``(units, barriers)``: the robot's share of each barrier.
    """

    Gains: ClassVar[type[Settings]] = SharingGains
    proportions: ClassVar[Proportions] = Proportions()
    senses = sees_everyone = True

    def __init__(self, layout: Layout, view: View, gains: Any) -> None:
        super().__init__(layout, view, gains)
        units, dt = len(view.own), layout.scenario.dt
        self.estimate, self.terms = Estimate(layout, view, 0.0), Terms(layout, view)
        self.halfspaces = Halfspace.zeros(view.rows.shape)
        self.steer = Steer(layout, view, gains.detours, dodges=not gains.look_ahead)
        self.evade = Evade(layout, view, gains, self.steer.aim, self.halfspaces)
        self.solve = Solve(layout, view, view.rows.shape[1], gains.solver)
        self.stages = {"steer": self.steer, "evade": self.evade, "solve": self.solve}
        self.observer = self.estimate.observer
        self.inputs, self.evading, self.threads = self.solve.inputs, self.evade.evading, self.solve.exact
        defaults = self.proportions.gains(view.own["radius"], view.own["speed"], dt)
        chosen = {key: np.full(units, getattr(gains, key) or default) for key, default in defaults.items()}
        self.margins = np.column_stack([chosen[f"{key}_margin"] for key in GRADES]) + view.noise
        # The rows steer a point ahead of an axle, and the body swings out behind that.
        self.margins += np.outer(levers(layout, view), [getattr(gains, f"{key}_margin") is None for key in GRADES])
        self.alphas = np.column_stack([chosen.get(f"{key}_alpha", chosen["alpha"]) for key in GRADES])
        allow_for_drives(layout, view, gains, self.margins, self.alphas)
        self.trusts = getattr(gains, "uncontrolled", None) == "shares"
        # Whoever is given a share: with trust, uncontrollable agents too.
        self.sharers = (layout.agents["place"][layout.shared] >= 0) | self.trusts
        self._own = np.array([(b.margin or np.nan, b.alpha or np.nan) for b in layout.barriers]).reshape(-1, 2)
        self._own[:, 0] += view.noise
        self.shares = np.tile([1 / self.sharers[slots].sum() for slots in layout.barrier_slots], (units, 1))

    def reset(self, units: Array, starts: Array) -> None:
        self.estimate.reset(units, starts)
        self.steer.reset(units)
        self.evade.reset(units)

    def apply(self, units: Array, nominal: Array) -> None:
        known = self.estimate(units)
        terms = self.expect(units)
        self.divide(units)
        _halfspaces(
            units, self.view, terms, (self.margins, self.alphas, self._own), self.shares, self.trusts, self.halfspaces
        )
        aim = self.steer(units, known, nominal, self.halfspaces, self.evade.dangers)
        aim, rows = self.evade(units, known, aim, self.halfspaces, self.inputs)
        self.choose(units, aim.targets, rows)
        announce(units, aim.claims, self.view.own)

    def expect(self, units: Array) -> Knowledge:
        """Fill the terms, with the rate at which the uncontrollable agents are expected to change each."""
        return self.terms.update(units, self.estimate.known)

    def divide(self, units: Array) -> None:
        """Set ``shares``, if they vary."""

    def choose(self, units: Array, targets: Array, rows: Grid[Halfspace]) -> None:
        """Set ``inputs`` and ``infeasible``."""
        self.solve.check(units, rows, self.solve(units, targets, rows), None, self.infeasible)


@hot_kernel
def _halfspaces(
    units: Indices,
    view: View,
    known: Knowledge,
    gains: tuple[Array, Array, Array],
    shares: Array,
    trusts: bool,
    halfspaces: Grid[Halfspace],
) -> None:
    """``gains`` are the margins and alphas by grade, and each barrier's own two, which are NaN where it has none."""
    own, rows, noise, (margins, alphas, barriers) = view.own, view.rows, view.noise, gains
    for u in units:
        me = own[u]
        for k in range(rows.shape[1]):
            row, term, out = rows[u, k], known.terms[u, k], halfspaces[u, k]
            if row.kind == EMPTY or term.age == np.inf:
                halfspace(out, k, LIMIT, ZERO, -np.inf, 0.0)  # It asks nothing, and keeps the rest in their places.
                continue
            margin, alpha = margins[u, grade(row)], alphas[u, grade(row)]
            if row.kind == BARRIER:
                margin = barriers[row.other, 0] if barriers[row.other, 0] > 0.0 else margin
                alpha = barriers[row.other, 1] if barriers[row.other, 1] > 0.0 else alpha
            bound = -alpha * (row.value - margin) - (0.0 if trusts else term.uncontrolled_rate)
            if row.kind == BARRIER:
                _, in_time, carried = vector(known.values[u, row.other])
                bound = (bound - in_time) * shares[u, row.other] - carried
            else:
                bound /= 2 if trusts and row.party == UNCONTROLLED else row.members
            # Conflicts are settled as in `rcbf`: rows give way by their slack, and the team's keep a hard floor.
            row_halfspace(out, k, known.beliefs[u], row, term, bound, max(row.value, 0.0) + 0.05 * me.radius)
            if governed(row):
                out.floor = -0.9 * allowance(me, row.value - noise) / me.hold
            elif row.kind == BARRIER and row.party != UNCONTROLLED and row.distance > 0.0:
                out.floor = -0.9 * spare(me, row.value - noise) / ((row.members + 1) * row.distance * me.hold)
