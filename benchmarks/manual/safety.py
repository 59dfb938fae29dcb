"""Rewrites the tables of docs/safety.md: ``python -m rcbf_env.benchmarks.manual.safety docs/safety.md``."""

import itertools
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from rcbf_env.agents.episodes import Cell
from rcbf_env.benchmarks.pages import fill, markdown
from rcbf_env.benchmarks.stress import BEHAVIOURS, POLICIES, Outcome, counted, run_cells
from rcbf_env.filters import Method
from rcbf_env.filters.default import RcbfFilter
from rcbf_env.filters.gains import LEASH
from rcbf_env.filters.paper.printed import PaperGains
from rcbf_env.kernels.records import TEAM, UNCONTROLLED
from rcbf_env.kernels.tables import Array

SPEEDS = (0.10, 0.15, 0.20, 0.22)
CONDITIONS: dict[str, dict[str, float]] = {
    "dt = 0.1": {"dt": 0.1},
    "30% lost": {"message_loss": 0.3},
    "100% lost": {"message_loss": 1.0},
}
EXTRA: dict[str, dict[str, float]] = {"0.5 s delay": {"message_delay": 0.5}, "20 mm noise": {"noise": 0.02}}
ABLATION_SHARE = 4  # ablations run on a quarter of the episodes


class PrintedObserver(RcbfFilter):
    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.observer.law = self.observer.law._replace(direct=False, leak=PaperGains().observer_leak)
        self.observer.gain[:] = PaperGains().observer_gain


class OneTuning(RcbfFilter):
    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        for table in (self.tuning["margin"], self.tuning["alpha"], self.tuning["horizon"], self.rows.funnels.gains):
            table[:, UNCONTROLLED] = table[:, LEASH] = table[:, TEAM]
        self.tuning["headway"] = 0.0


class EqualGive(RcbfFilter):
    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        assemble = self.solve.assemble

        def evenly(units: Array, targets: Array, rows: Any) -> None:
            rows["give"][units], rows["floor"][units] = 1.0, -np.inf
            assemble(units, targets, rows)

        self.solve.assemble = evenly  # type: ignore[method-assign]


ABLATIONS: dict[str, tuple[Method, dict[str, Any]]] = {
    "nothing": ("rcbf", {}),
    "the look-ahead": ("rcbf", {"look_ahead": False}),
    "direct readings, high gain, ranging": (PrintedObserver, {}),
    "wider margins for robot 4": (OneTuning, {}),
    "the headway": ("rcbf", {"headway": 0.0}),
    "giving way by slack, above a floor": (EqualGive, {}),
    "detours and right of way": ("rcbf", {"detours": False}),
    "the governor": ("rcbf", {"governor": False}),
    "all, and one row per constraint: paper": ("paper", {}),
}


def _matrix(method: Method, speed: float, episodes: int, gains: Any = None, **changes: float) -> list[Outcome]:
    pairs = itertools.product(POLICIES, BEHAVIOURS)
    return run_cells([Cell("paper", method, p, b, speed, episodes, 0, gains or {}, changes) for p, b in pairs])


def _success(outcomes: Sequence[Outcome]) -> list[float]:
    return [outcome.success for outcome in outcomes if outcome.cell.policy == "goal"]


def rewrite(page: Path, episodes: int = 50) -> None:
    speeds = [f"{speed:.2f} m/s" for speed in SPEEDS]
    runs = {name: [_matrix(name, speed, episodes) for speed in SPEEDS] for name in ("none", "paper", "rcbf")}
    for name, changes in (CONDITIONS | EXTRA).items():
        chosen = SPEEDS if name in CONDITIONS else SPEEDS[:2]
        runs[f"rcbf, {name}"] = [_matrix("rcbf", speed, episodes, **changes) for speed in chosen]
    rows = [[name, *map(counted, row), *["not run"] * (len(SPEEDS) - len(row))] for name, row in runs.items()]
    fill(page, "violations", markdown(["Filter", *speeds], rows))

    rows = []
    for policy in POLICIES:
        cells = [[o for o in matrix if o.cell.policy == policy] for matrix in (runs["none"][1], runs["paper"][1])]
        cells += [[o for o in matrix if o.cell.policy == policy] for matrix in runs["rcbf"]]
        rows.append([policy, *map(counted, cells)])
    fill(page, "policies", markdown(["Policy", "none, 0.15", "paper, 0.15", *(f"rcbf, {s:.2f}" for s in SPEEDS)], rows))

    rows = [
        [f"{name}, {speed}", *(f"{share:.0%}" for share in _success(matrix))]
        for name in ("paper", "rcbf")
        for speed, matrix in zip(speeds, runs[name], strict=True)
    ]
    fill(page, "success", markdown(["Filter and speed", *BEHAVIOURS], rows))

    rows, few = [], max(2, episodes // ABLATION_SHARE)
    for name, (method, gains) in ABLATIONS.items():
        slow, fast = (_matrix(method, speed, few, gains) for speed in SPEEDS[1:3])
        silent = _matrix(method, SPEEDS[1], few, gains, message_loss=1.0)
        rows.append([name, counted(slow), counted(fast), counted(silent), f"{np.mean(_success(slow)):.0%}"])
    header = ["rcbf without", *speeds[1:3], f"{speeds[1]}, 100% lost", f"Success at {speeds[1]}"]
    fill(page, "changes", markdown(header, rows))


if __name__ == "__main__":
    from rcbf_env.benchmarks.manual import safety  # Workers find the ablations by this name.

    safety.rewrite(Path(sys.argv[1]), *map(int, sys.argv[2:]))
