"""A user's ``Barrier`` as a constraint: its checks, and what formulas and functions share."""

import math
from typing import NamedTuple

import numpy as np

from rcbf_env.dynamics.user_functions import samples_about
from rcbf_env.errors import InputError
from rcbf_env.kernels import hot_kernel
from rcbf_env.kernels.compiling import KernelError
from rcbf_env.kernels.tables import Array, Indices
from rcbf_env.scenario.barriers import Barrier
from rcbf_env.scenario.constraints.base import Constraint, Place, Probes, steepness
from rcbf_env.scenario.constraints.function import UserSlack
from rcbf_env.scenario.constraints.written import WrittenSlack
from rcbf_env.scenario.formulas import Formula
from rcbf_env.scenario.robots import Robot
from rcbf_env.scenario.surroundings import Box


class Start(NamedTuple):
    """Where a barrier is sampled."""

    robots: list[Robot]  # its members
    states: Array  # theirs, (members, state size)
    size: float  # the scenario's length scale
    duration: float
    bounds: Box | None


class OwnConstraint(Constraint):
    """A barrier that passed its checks near the members' starts."""

    slack: UserSlack | WrittenSlack

    def __init__(self, barrier: Barrier, members: Array, controllable: Array, place: Place, start: Start) -> None:
        label, function, d = f"barrier {barrier.name!r}", barrier.function, place.dimension
        written = isinstance(function, Formula)
        self.timed = function.timed if isinstance(function, Formula) else barrier.on == "states"
        self.reads_states = function.reads_states if isinstance(function, Formula) else barrier.on == "states"
        states = start.states if self.reads_states else start.states[:, :d]
        self.lipschitz, self.width = float(barrier.lipschitz or 0.0), max(states.shape[1], 3)
        self._fault, self._columns = np.zeros((1 + len(members), self.width)), states.shape[1]
        near = samples_about(states, start.size)
        slack = WrittenSlack(label, function, start.robots) if written else UserSlack(label, barrier, near)  # type: ignore[arg-type]
        self.calls_python = isinstance(slack, UserSlack) and not slack.compiled
        super().__init__(barrier.name, barrier, slack, members, controllable, place)
        try:
            self.at(near)
        except KernelError:
            self.explain()
            raise
        # A barrier may be flat near the start and still matter further out, or later.
        points = np.concatenate([near, *(samples_about(states, radii * start.size) for radii in (1, 10, 50))])
        times = np.append(np.zeros(len(near)), np.tile(np.linspace(0, start.duration, len(near)), 3))
        found = self.at(points, times, optional=True)
        defined = np.isfinite(found.entries["value"][:, 0])
        self._check(label, found.slopes[defined, 0], written)
        if self.lipschitz:
            if start.bounds:
                points[:, controllable, :d] = points[:, controllable, :d].clip(start.bounds.low, start.bounds.high)
            self._check_lipschitz(label, points, times)

    def _check(self, label: str, gradients: Array, written: bool) -> None:
        d = self.place.dimension
        self.stateful = self.reads_states and bool(written or gradients[..., d:].any())
        slopes = np.hypot.reduce(gradients, axis=-1)
        if not slopes[:, self.controllable].any():
            raise InputError(f"no input moves {label}: it depends on no controllable robot's position")
        self.scale = float(np.median([total for total in slopes.sum(axis=1) if total > 0])) / min(len(self.members), 2)
        if self.lipschitz and self.stateful:
            raise InputError(f"{label} reads headings or velocities, and lipschitz bounds only positions and time")

    def _check_lipschitz(self, label: str, points: Array, times: Array) -> None:
        found = self.at(points, times, optional=True)
        slopes, rates = np.hypot.reduce(found.slopes[:, 0], axis=-1).max(axis=1), np.abs(found.entries["rate"][:, 0])
        for what, values in (("slope", slopes), ("a rate in time of", rates)):
            values = np.where(np.isfinite(found.entries["value"][:, 0]), values, 0.0)
            if values.max() > self.lipschitz * (1 + 1e-6):
                place = f"{points[values.argmax(), :, : self.place.dimension].round(2).tolist()!s:.300}"
                raise InputError(
                    f"{label} has {what} {values.max():.3g}, above its lipschitz of {self.lipschitz}, at {place}"
                )

    def evaluate(self, indices: Indices, probes: Probes) -> None:
        self.slack.evaluate(indices, probes, self.place)
        _close(indices, probes, self.lipschitz, self._fault)

    def watch(self) -> None:
        self.slack.watch()

    def explain(self) -> None:
        if self._fault[0, 0]:
            self._fault[0, 0], place = 0.0, self._fault[1:, : self._columns].tolist()
            raise InputError(f"barrier {self.name!r} is not finite at {place!s:.500}, or its gradient is not") from None


@hot_kernel
def _close(indices: Indices, probes: Probes, lipschitz: float, fault: Array) -> None:
    """Take the radii off each value. At one that is not finite, leave word in ``fault`` and stop."""
    for n in indices:
        for p in range(probes.entries.shape[1]):
            probe, slopes, radii = probes.entries[n, p], probes.slopes[n, p], probes.radii[n, p]
            if not probe.wanted:
                continue
            sloped, probe.wanted = probe.value < probe.cutoff, False
            total = probe.value + (probe.rate if sloped else 0.0)
            for j in range(len(radii)):
                slope = steepness(slopes[j]) if sloped else 0.0
                total += slope
                probe.value -= (lipschitz or slope) * radii[j]
            if math.isfinite(total):
                continue
            probe.value = np.inf
            if not probe.optional:
                fault[0, 0] = 1.0
                for j in range(len(radii)):
                    for i in range(fault.shape[1]):
                        fault[1 + j, i] = probes.points[n, p, j, i]
                raise KernelError
