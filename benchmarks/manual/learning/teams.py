"""The tasks' reference scores, and how far each way of training leans on the filter."""

from pathlib import Path
from typing import Any

import numpy as np

from rcbf_env.agents import evaluate, plot_curves
from rcbf_env.agents.evaluation import describe
from rcbf_env.agents.intervals import mean_interval
from rcbf_env.agents.training.recipe import SELF_RELIANT
from rcbf_env.benchmarks.manual.learning.runs import Runs
from rcbf_env.benchmarks.pages import markdown
from rcbf_env.tasks import TASKS
from rcbf_env.tasks.suite import own_task

SEEDS = range(3)
SWARM, SWARM_SHARE = "swarm-256", 50  # it plays a fiftieth of the episodes
# By folder: the name, and what differs from the defaults of `rcbf train paper`.
RIVALS: dict[str, tuple[str, dict[str, Any]]] = {
    "plain": ("PPO behind rcbf, plain", dict.fromkeys(["imitation", *SELF_RELIANT], 0.0)),
    "lagrangian": ("PPO-Lagrangian, no filter", {"method": "none", "lagrangian": True}),
}


def _over_seeds(scores: list[Any], measure: str) -> str:
    """The mean of the seeds' values, with Student's interval."""
    values = np.array([each[measure]["value"] for each in scores], float)
    numbers = np.clip([values.mean(), *mean_interval(values)], 0, np.inf if measure == "time_to_goal" else 1).tolist()
    return describe(
        measure, {k: None if np.isnan(x) else x for k, x in zip(("value", "low", "high"), numbers, strict=True)}
    )


def task_tables(runs: Runs, episodes: int) -> tuple[str, str]:
    """What the training took, and the scores."""
    measures, costs, rows = ("success", "time_to_goal", "interventions", "violations"), [], []
    for task in (task for task in TASKS if not own_task(task)):  # The others have a table in tasks.md.
        trained = [runs.get(task, task, seed=seed) for seed in SEEDS]
        scores = [evaluate(run.policy, task, episodes=episodes) for run in trained]
        total = {
            key: sum(run.summary[key] for run in trained) for key in ("ticks", "violations", "uncontrolled_violations")
        }
        apart, slowest = total["uncontrolled_violations"], max(run.summary["cpu_seconds"] for run in trained)
        costs.append(
            [
                task,
                len(trained),
                f"{trained[0].summary['samples']:,}",
                f"{slowest:.0f} s",
                f"{total['ticks']:,}",
                f"{total['violations'] - apart:,}",
                f"{apart:,}",
            ]
        )
        worst = describe(
            "success", {"value": min(each["success"]["value"] or 0 for each in scores), "low": None, "high": None}
        )
        scripted = evaluate(script := "route" if task == "rooms" else "goal", task, episodes=episodes)
        rows.append([task, "PPO", *(_over_seeds(scores, key) for key in measures), worst])
        rows.append(["", script, *(describe(key, scripted[key]) for key in measures), ""])
    header = [
        "Task",
        "Policy",
        "Success",
        "Time to goal",
        "Ticks corrected",
        "Episodes with a violation",
        "Worst seed's success",
    ]
    violated = ["In violation: obstacle or teammate", "In violation: uncontrollable agent"]
    return markdown(
        ["Task", "Seeds", "Samples", "CPU time, slowest seed", "Robot ticks, all seeds", *violated], costs
    ), markdown(header, rows)


def reliance_table(runs: Runs, episodes: int, figure: Path) -> str:
    ours = runs.get("paper", "paper", seed=0)
    cases: list[tuple[str, Any, str, str]] = [("goal", "goal", "paper", "-")]
    cases.append(("trained (shipped)", "trained", "paper", "-"))
    cases.append(("PPO behind rcbf, the defaults", ours.policy, "paper", f"{ours.summary['violations']:,}"))
    curves = {"PPO behind rcbf": ours.policy.parents[1]}
    for folder, (name, settings) in RIVALS.items():
        run = runs.get(folder, "paper", steps=ours.summary["samples"], **settings)
        cases.append((name, run.policy, "paper", f"{run.summary['violations']:,}"))
        curves[name] = run.policy.parent
    plot_curves(curves, figure)
    cases += [(f"goal, on {SWARM}", "goal", SWARM, "-"), (f"trained (shipped), on {SWARM}", "trained", SWARM, "-")]
    rows = []
    for name, policy, task, learning in cases:
        count = episodes if task == "paper" else max(2, episodes // SWARM_SHARE)
        on, off = (evaluate(policy, task, method=method, episodes=count) for method in ("rcbf", "none"))
        shown = (describe(key, on[key]) for key in ("success", "time_to_goal", "interventions", "violations"))
        rows.append([name, learning, *shown, *(describe(key, off[key]) for key in ("success", "violations"))])
    header = ["Success", "Time to goal", "Ticks corrected", "Violating", "Filter off: success", "Filter off: violating"]
    return markdown(["Policy", "Ticks in violation while learning", *header], rows)
