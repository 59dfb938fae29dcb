"""The tables of docs/vehicles.md. Usage: ``python -m rcbf_env.benchmarks.manual.vehicles PAGE [TABLE ...]``."""

import runpy
import statistics
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from rcbf_env import Box, Dynamics, Goal, Obstacle, Robot, Scenario, Wall
from rcbf_env.agents.scripted import HOSTILE, Scripted
from rcbf_env.benchmarks.pages import fill, markdown
from rcbf_env.kernels.tables import Array
from rcbf_env.simulation import Simulation

Keys = dict[str, Any]
Rows = Iterator[tuple[object, ...]]
BOAT = Dynamics(
    lambda x: np.array([x[3] * np.cos(x[2]), x[3] * np.sin(x[2]), 0, -2 * x[3]]),
    lambda x: np.array([[0, 0], [0, 0], [0, x[3]], [1, 0]]),
    state_size=4,
    input_size=2,
    fallback=lambda x: (0.0, 0.0),
    footprint=lambda x: (x[0] + x[3] / 4 * np.cos(x[2]), x[1] + x[3] / 4 * np.sin(x[2]), abs(x[3]) / 4),
)
UNICYCLE: Keys = {"dynamics": "unicycle", "radius": 0.2, "limits": (1.0, 4.0), "offset": 0.15}
MODELS: dict[str, Keys] = {
    "Cars": {"dynamics": "car", "radius": 0.3, "wheelbase": 0.35, "limits": (3.0, 0.5), "top_speed": 2.0},
    "Aircraft": {"dynamics": "fixed_wing", "radius": 0.2, "limits": (1.5, 2.0), "lower_limits": (1.0, -2.0)},
    "Quadrotors": {"dynamics": "quadrotor", "radius": 0.2, "limits": (3.0, 3.0, 3.0), "lag": 0.2, "top_speed": 1.5},
}
MIXED = [MODELS["Cars"], MODELS["Aircraft"], MODELS["Quadrotors"] | {"limits": (3.0, 3.0)}, UNICYCLE]
TEAMS = {name: [keys] for name, keys in MODELS.items()} | {"One of each, and a unicycle": MIXED}
OWN: Keys = {"dynamics": BOAT, "radius": 0.25, "limits": (3.0, 2.0)}


def ring(team: list[Keys], count: int, radius: float, **keys: Any) -> Scenario:
    """Robots on a circle, which face their goals across it."""
    robots = []
    for i, angle in enumerate(np.linspace(0, 2 * np.pi, count, endpoint=False).tolist()):
        model = team[i % len(team)]
        place = np.array([radius * np.cos(angle), radius * np.sin(angle), 0.0])[: len(model["limits"])]
        rest = [angle - np.pi, 0.0][: {"quadrotor": 0, BOAT: 2}.get(model["dynamics"], 1)]
        goal = Goal(center=tuple(-place), radius=0.6)
        robots.append(Robot(name=f"robot_{i + 1}", start=(*place, *rest), goal=goal, **model))
    return Scenario(robots=tuple(robots), **keys)


def yard(team: list[Keys], walled: bool = True) -> Scenario:
    """Four robots and three obstacles, with a wall and bounds or on an open floor."""
    d = len(team[0]["limits"])
    box = Box(low=(-6, -6, -2)[:d], high=(6, 6, 2)[:d])
    discs = [Obstacle(center=(x, y, 0)[:d], radius=r) for x, y, r in ((0, 0, 0.6), (3, -3, 0.3), (-3, -3, 0.9))]
    walls = {"bounds": box, "walls": [Wall(start=(2, 2, 0)[:d], end=(5, 5, 0)[:d])]}
    return ring(team, 4, 4.0, obstacles=discs, duration=15.0, **walls if walled else {"arena": box})


def _gaps(scenario: Scenario, states: Array) -> Array:
    """Each robot's least gap to anything, from positions alone: ``(worlds, robots)``."""
    points, radii = states[..., : scenario.dimension], np.array([robot.radius for robot in scenario.robots])
    apart = np.linalg.norm(points[:, None] - points[:, :, None], axis=-1) - radii + np.diag(np.inf * radii)
    gaps = [apart.min(axis=-1), *(np.linalg.norm(points - o.center, axis=-1) - o.radius for o in scenario.obstacles)]
    for wall in scenario.walls:
        span, offsets = np.subtract(wall.end, wall.start), points - wall.start
        gaps.append(np.linalg.norm(offsets - np.clip(offsets @ span / (span @ span), 0, 1)[..., None] * span, axis=-1))
    if box := scenario.bounds:
        gaps.append(np.minimum(points - box.low, box.high - points).min(axis=-1))
    least: Array = np.min(gaps, axis=0) - radii
    return least


def attack(scenario: Scenario, method: str, each: int) -> tuple[Array, int, float]:
    """So many episodes of each hostile policy: their least gaps, the violations without a flag, the share of flags."""
    gaps, silent, flags = [], 0, []
    for number, policy in enumerate(HOSTILE):
        simulation = Simulation(scenario, each, method, starts="anywhere")
        simulation.reset(number * each)
        world, act, least = simulation.world, Scripted(policy, simulation.world), np.full(each, np.inf)
        for _ in range(world.steps):
            simulation.step(act())
            # The world's judge also sees between the ticks.
            now = np.minimum(_gaps(scenario, world.states).ravel(), world.outcomes["min_barrier"])
            least, flagged = (
                np.minimum(least, now.reshape(each, -1).min(axis=1)),
                simulation.shield.reports["infeasible"],
            )
            silent += int(((now < 0) & ~flagged).sum())
            flags.append(flagged.mean())
        gaps.append(least)
    return np.concatenate(gaps), silent, float(np.mean(flags))


def _count(gaps: Array) -> str:
    return f"{(gaps < 0).sum():,} of {len(gaps):,}"


def hostile(each: int = 143) -> Rows:
    yield "Team", "Episodes with a violation", "Unfiltered", "Least gap"
    for name, team in (TEAMS | {"The boats above": [OWN]}).items():
        gaps = attack(yard(team), "rcbf", each)[0]
        yield name, _count(gaps), _count(attack(yard(team), "none", 15)[0]), f"{1000 * gaps.min():.1f} mm"


def arrivals(scenario: Scenario, method: str, episodes: int) -> Array:
    """When each robot arrives under ``goal``, from starts that are off by up to 0.1 m and 0.3 rad."""
    simulation = Simulation(scenario, episodes, method)
    world, d = simulation.world, scenario.dimension
    states = np.tile(world.layout.starts, (episodes, 1, 1))
    spread = [0.1] * d + [0.3] * (world.layout.models[0].heading is not None)
    states[..., : len(spread)] += np.random.default_rng(0).uniform(-1, 1, (*states.shape[:2], len(spread))) * spread
    simulation.reset(0, states=states)
    act = Scripted("goal", world)
    while world.ticks[0] < world.steps and not np.isfinite(world.outcomes["arrival"]).all():
        simulation.step(act())
    times: Array = world.outcomes["arrival"].reshape(episodes, -1)
    return times


def swap(episodes: int = 50) -> Rows:
    yield "Task", "Arrive", "In twice the unfiltered time", "Mean time", "Unfiltered"
    tasks = {f"{name}, circle of {2 * r} m": ring([keys], 8, r) for name, keys in MODELS.items() for r in (5, 8)}
    cars = [
        Robot(name=f"car_{i}", start=(-5, y, 0), goal=Goal(center=(5, -y / 2), radius=0.6), **MODELS["Cars"])
        for i, y in enumerate((-3, 0, 3))
    ]
    walls = tuple(Wall(start=(0, 0.9 * side), end=(0, 20 * side)) for side in (1, -1))
    tasks["Three cars, gap of three widths"] = Scenario(robots=tuple(cars), walls=walls)
    for name, scenario in tasks.items():
        times, free = (arrivals(scenario, method, episodes) for method in ("rcbf", "none"))
        shares = (f"{share.mean():.1%}" for share in (times < np.inf, times <= 2 * free))
        yield name, *shares, f"{times[times < np.inf].mean():.1f} s", f"{free.mean():.1f} s"


def gusts(each: int = 30) -> Rows:
    yield "Team", "Open floor", "With walls", "Violations without a flag", "Steps flagged, open floor"
    for name, team in ({"Unicycles": [UNICYCLE]} | TEAMS).items():
        blown = [keys | {"disturbance": keys.get("top_speed", keys["limits"][0]) / 4} for keys in team]
        (gaps, silent, flags), walled = (attack(yard(blown, walled), "rcbf", each) for walled in (False, True))
        yield name, _count(gaps), _count(walled[0]), silent + walled[1], f"{flags:.1%}"


def _stepper(keys: Keys, worlds: int) -> Callable[[], float]:
    simulation = Simulation(yard([keys]), worlds, starts="anywhere")
    actions = np.random.default_rng(0).uniform(-1, 1, (10, *simulation.actions.shape))

    def episode() -> float:
        simulation.reset(0)
        start = time.process_time()
        for tick in range(200):
            simulation.step(actions[tick // 20])
        return time.process_time() - start

    return episode


def speed() -> Rows:
    """Processor time, with the models in turns."""
    yield "A step, over a unicycle's", *MODELS, "The boats above"
    for worlds in (1, 128):
        steppers = [_stepper(keys, worlds) for keys in (UNICYCLE, *MODELS.values(), OWN)]
        rounds = np.array([[episode() for episode in steppers] for _ in range(8)])[1:]
        yield (
            f"{worlds} world{'s' * (worlds > 1)}",
            *(f"{statistics.median(r):.1f}" for r in rounds.T[1:] / rounds[:, 0]),
        )


if __name__ == "__main__":
    page, tables = Path(sys.argv[1]), {table.__name__: table for table in (hostile, swap, gusts, speed)}
    for name in sys.argv[2:] or [*tables, "mujoco"]:
        if name == "mujoco":
            text = runpy.run_path("examples/mujoco_vehicles.py")["table"](30)
        else:
            header, *rows = tables[name]()
            text = markdown(list(map(str, header)), rows)
        print(text, flush=True)
        fill(page, name, text)
