"""The default filter, ``rcbf``: six stages, each in the folder of its name. docs/method.md has their equations.

A stage takes what earlier ones returned, and writes only arrays of its own.
"""

from rcbf_env.filters.base import Filter
from rcbf_env.filters.claims import announce
from rcbf_env.filters.estimate.stage import Estimate
from rcbf_env.filters.evade.stage import Evade
from rcbf_env.filters.gains import RcbfGains, tune
from rcbf_env.filters.guard.stage import Guard
from rcbf_env.filters.rows.stage import DETAILS, Rows
from rcbf_env.filters.solve.stage import Solve
from rcbf_env.filters.steer.stage import Steer
from rcbf_env.kernels.tables import Array
from rcbf_env.sensing.view import View
from rcbf_env.world.layout import Layout


class RcbfFilter(Filter):
    """Each robot runs this on its own ``View``. docs/guarantees.md says what it promises."""

    Gains = RcbfGains
    detail_names = DETAILS
    senses = True

    def apply(self, units: Array, nominal: Array) -> None:
        """Set ``inputs`` and ``infeasible`` for some units, each of which is one robot in one world."""
        held, dangers = self.inputs, self.evade.dangers  # as the last tick left them
        # estimate/stage.py: where the others are, how fast they move, and what way they claim.
        known = self.estimate(units)
        # rows/stage.py: what each constraint asks of this robot's velocity.
        rows = self.rows(units, known)
        # steer/stage.py: where the rows block the nominal input, aim round what is in the way, or make way.
        aim = self.steer(units, known, nominal, rows, dangers)
        # evade/stage.py: if that leaves no way out from an uncontrollable agent, take one, and ease the rows for it.
        aim, rows = self.evade(units, known, aim, rows, held)
        # solve/stage.py: the input nearest to the aim that meets the rows.
        solution = self.solve(units, aim.targets, rows)
        # guard/stage.py: shorten it until no obstacle or teammate can be hit, which is guarantee (a). That is
        # ``self.inputs``. A step is exposed if an uncontrollable agent could break a constraint in it: guarantee (b).
        inputs, exposed = self.guard(units, solution)
        # Flag the step if it is exposed or misses a row, and tell the teammates what way this robot claims.
        self.solve.check(units, rows, inputs, exposed, self.infeasible)
        announce(units, aim.claims, self.view.own)

    def __init__(self, layout: Layout, view: View, gains: RcbfGains) -> None:
        super().__init__(layout, view, gains)
        self.tuning = tune(layout, view, gains)
        self.estimate = Estimate(layout, view, gains.observer_gain or 100 / layout.scenario.dt)
        self.rows = Rows(layout, view, gains, self.tuning)
        self.steer = Steer(layout, view, gains.detours, dodges=not gains.look_ahead)
        self.evade = Evade(layout, view, gains, self.steer.aim, self.rows.halfspaces)
        self.solve = Solve(layout, view, self.rows.halfspaces.shape[1], gains.solver)
        self.guard = Guard(layout, view, gains, self.tuning)
        self.stages = {"steer": self.steer, "evade": self.evade, "solve": self.solve, "guard": self.guard}
        self.inputs, self.evading, self.details = self.guard.inputs, self.evade.evading, self.rows.details
        self.observer, self.threads = self.estimate.observer, self.solve.exact
        self.messages = self.observer.estimates

    def reset(self, units: Array, starts: Array) -> None:
        self.estimate.reset(units, starts)
        for stage in (self.steer, self.evade, self.guard):
            stage.reset(units)
        self.rows(units, self.estimate.known)  # for the first ``details``
