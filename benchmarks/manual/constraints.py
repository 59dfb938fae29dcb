"""The tables and picture of docs/constraints.md: ``make tables PAGE=constraints``. ``--cost`` only times a step."""

import time
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import typer
from matplotlib.figure import Figure

from rcbf_env.agents import evaluate
from rcbf_env.agents.policies import batch_policy
from rcbf_env.benchmarks.comparison import compare
from rcbf_env.benchmarks.comparison.suites import LINKS, suite
from rcbf_env.benchmarks.pages import fill, markdown
from rcbf_env.controller import DISTRIBUTED
from rcbf_env.env import parallel_env
from rcbf_env.files.writing import atomic
from rcbf_env.kernels.tables import Array
from rcbf_env.rendering.plots import draw_paths, draw_scene
from rcbf_env.scenario.constraints import KINDS
from rcbf_env.scenario.schema import Scenario
from rcbf_env.simulation import Simulation
from rcbf_env.wrappers import SafetyFilter

HEADER = ("Network", "Method", "Violating tasks", "Under attack", "Success", "Flagged ticks", "Greatest roughness")


def table(episodes: int, jobs: int) -> str:
    """The baselines are spared every network's faults, so they run on the first alone."""
    keywords, rows = suite("constraints"), []
    scenarios = keywords["scenarios"]
    for links in LINKS:
        keywords.update(episodes=episodes, jobs=jobs, scenarios={p: s for p, s in scenarios.items() if links in p})
        results = compare(**keywords)._results
        for method in results.methods:
            tasks, attacks = results.where(method=method, task=True), results.where(method=method, task=False)
            roughest = max(tasks.where(place=place).figures()["roughness"] for place in tasks.places)
            shares = f"{tasks.success.value:.0%}", f"{tasks.figures()['infeasible']:.1%}"
            rows.append([links, method, tasks.violations, attacks.violations, *shares, f"{roughest:.3f}"])
        keywords["methods"] = DISTRIBUTED
    return markdown(HEADER, rows)


def conflicts(episodes: int) -> str:
    """Goals that fall anywhere, and so seldom let all robots arrive and keep the constraint."""
    methods, rows = ("rcbf", "centralized", "decomposition"), []
    for place, scenario in suite("constraints")["scenarios"].items():
        if place.endswith(LINKS[0]):
            keywords: dict[str, Any] = {"episodes": episodes, "goals": "anywhere", "starts": "near"}
            keywords["uncontrolled"] = "wander" if any(robot.behaviour for robot in scenario.robots) else None
            scores = [evaluate("goal", scenario, method=method, **keywords) for method in methods]
            cells = (f"{each['robots_arrived']['value']:.0%} / {each['violations']['value']:.0%}" for each in scores)
            rows.append([place.partition(",")[0], *cells])
    return markdown(["Constraint", *methods], rows)


def picture(path: Path) -> None:
    """Each kind's built-in scenario, 40% of the way through."""
    figure = Figure((8, 5.6), layout="constrained")
    for axes, name in zip(figure.subplots(2, 2).flat, KINDS, strict=True):
        simulation = Simulation(name)
        simulation.reset(0)
        world = simulation.world
        act, positions = batch_policy("goal", world), [world.states[0].copy()]
        for _ in range(int(0.4 * world.steps)):
            simulation.step(act())
            positions.append(world.states[0].copy())
        draw_scene(axes, world, names=False)
        draw_paths(axes, world, np.array(positions))
        axes.set(title=name, xlabel="", ylabel="")
    with atomic(path) as partial:
        figure.savefig(partial, format="png", dpi=90)


def _step_time(scenario: Scenario) -> float:
    env, times = SafetyFilter(parallel_env(scenario)), []
    env.reset(seed=0)
    spreading = {name: np.array([1.0, 0.03 * (i - 2)]) for i, name in enumerate(env.agents)}
    while env.agents:
        start = time.perf_counter()
        env.step(spreading)
        times.append(time.perf_counter() - start)
    return float(np.median(times))


def budget(points: Array) -> float:
    return float(2.8 - np.sqrt(((points - points[-1]) ** 2).sum()))


def costs() -> str:
    """How many times as long one env's step takes as without its constraint, under actions that press on it."""
    rows, scenarios = [], suite("constraints")["scenarios"]
    ring = scenarios[f"budget, {LINKS[0]}"]
    scenarios[f"budget in NumPy, {LINKS[0]}"] = ring.replace(barriers=[replace(ring.barriers[0], function=budget)])
    for place, scenario in scenarios.items():
        if place.endswith(LINKS[0]):
            without = _step_time(scenario.replace(constraints=[], barriers=[], escorts=[]))
            rows.append([place.partition(",")[0], f"{1e6 * without:.0f}", f"{_step_time(scenario) / without:.2f}"])
    return markdown(["Constraint", "µs without", "Ratio"], rows)


def main(docs: Path = Path("docs"), episodes: int = 20, jobs: int = -1, cost: bool = False) -> None:
    fill(docs / "constraints.md", "cost", costs())
    if cost:
        return
    picture(docs / "images" / "constraints.png")
    fill(docs / "constraints.md", "constraints", table(episodes, jobs))
    fill(docs / "constraints.md", "conflicts", conflicts(2 * episodes))


if __name__ == "__main__":
    typer.run(main)
