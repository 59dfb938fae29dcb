"""The scorecard's scenes. Each trial plays one under a filter, and gives a few figures."""

import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rcbf_env.agents.episodes import Cell, play
from rcbf_env.agents.intervals import mean_interval, share_interval
from rcbf_env.agents.rollout import rollout
from rcbf_env.benchmarks.comparison.suites import LINKS, suite
from rcbf_env.benchmarks.manual import crossings
from rcbf_env.benchmarks.manual.pursuit import attack
from rcbf_env.benchmarks.outside import circle
from rcbf_env.benchmarks.outside.cases import CASES, Case, on_map
from rcbf_env.benchmarks.outside.running import run
from rcbf_env.filters import Method
from rcbf_env.kernels.records import UNCONTROLLED
from rcbf_env.kernels.tables import Array
from rcbf_env.scenario.loading import load_scenario
from rcbf_env.scenario.schema import Scenario
from rcbf_env.simulation import Simulation

LATE = {"latency": 0.15, "acceleration": (0.5, 3.0)}


class Figure(NamedTuple):
    """A figure with its 95% interval."""

    value: float
    low: float
    high: float
    unit: str

    def text(self, interval: bool = False) -> str:
        digits = 1 if self.unit in ("%", "s") else 2 if self.unit else 3
        value, low, high = (f"{number:.{digits}f}" for number in self[:3])
        return value + self.unit.replace("s", " s") + f" ({low} to {high})" * interval


class Score(NamedTuple):
    figures: dict[str, Figure]
    broken: int = 0  # episodes in which guarantee (a) did not hold


class Entrant(NamedTuple):
    """What is scored, and on what."""

    method: Method
    gains: dict[str, Any]
    data: Path  # holds pedestrians/ and maps/
    seed: int


def share(flags: Array) -> Figure:
    low, high = share_interval(flags.sum(), flags.size)
    return Figure(100 * flags.mean(), 100 * low, 100 * high, "%")


def mean(values: Array, unit: str) -> Figure:
    return Figure(values.mean(), *mean_interval(values), unit)


def median(values: Array, unit: str) -> Figure:
    """With the bootstrap's interval."""
    resampled = np.median(np.random.default_rng(0).choice(values, (2000, len(values))), axis=1)
    low, high = np.percentile(resampled, [2.5, 97.5])
    return Figure(float(np.median(values)), low, high, unit)


def _broken(results: Array) -> int:
    return int((results["worst"][:, :UNCONTROLLED] < 0).any(axis=1).sum())


def _late(name: str, **changes: Any) -> Scenario:
    scenario = load_scenario(name)
    robots = [robot.model_dump(exclude_defaults=True) | ({} if robot.behaviour else LATE) for robot in scenario.robots]
    return scenario.replace(robots=robots, **changes)


def _lossy(name: str) -> Scenario:
    return load_scenario(name).replace(message_loss=0.3, message_delay=0.1, duration=80)


def _bystanders() -> Scenario:
    """Six who stand across a robot's way."""
    model = {"dynamics": "integrator", "limits": (1, 1), "radius": 0.25}
    row = [{"name": f"b{i}", "start": (0, 0.8 * i - 2), "behaviour": {"kind": "still"}, **model} for i in range(6)]
    robot = {"name": "robot", "start": (-3, 0), "goal": {"center": (3, 0), "radius": 0.3}, **model}
    return Scenario.model_validate({"robots": [robot, *row], "duration": 30})


def chase(scenario: Callable[[], Scenario], behaviour: str, speed: float, who: Entrant) -> Score:
    """Five policies, each with starts of its own: near the scenario's, and anywhere."""
    cells = attack(scenario(), behaviour, speed, 300, who.method, gains=who.gains)
    results = np.concatenate([play(replace(cell, seed=who.seed + i * cell.episodes)) for i, cell in enumerate(cells)])
    return Score({"caught": share(results["worst"][:, UNCONTROLLED] < 0)}, _broken(results))


def reacting(who: Entrant) -> Score:
    """Without the look-ahead, as the baselines are."""
    return chase(
        partial(load_scenario, "paper-walled"), "chase", 0.1, who._replace(gains=who.gains | {"look_ahead": False})
    )


def task(scenario: Callable[[], Scenario], who: Entrant) -> Score:
    """The ``goal`` policy. An episode in which some robot does not arrive counts with its whole duration."""
    place = scenario()
    cell = Cell(place, who.method, "goal", episodes=100, seed=who.seed, gains=who.gains, starts=("near",))
    results = play(cell, partial(rollout, stop_at_success=True))
    figures = {
        "all arrive": share(np.isfinite(results["success"])),
        "time": mean(np.minimum(results["success"], place.duration), "s"),
        "roughness": mean(results["roughness"], ""),
    }
    return Score(figures, _broken(results))


def conflict(name: str, who: Entrant) -> Score:
    """One of the suite's constraints, with goals that fall anywhere."""
    place = suite("constraints")["scenarios"][f"{name}, {LINKS[0]}"]
    anywhere: dict[str, Any] = {"goals": "anywhere"}
    results = play(Cell(place, who.method, "goal", None, None, 30, who.seed, who.gains, anywhere, starts=("near",)))
    return Score({"arrive": mean(100 * results["arrived"], "%")}, _broken(results))


def crowd(recording: str, robot: str, diagonal: bool, who: Entrant) -> Score:
    people, ways = crossings.recording(who.data / "pedestrians" / f"{recording}.txt")
    ends = crossings.diagonals(ways) if diagonal else np.array(list(ways.values()))
    result = crossings.cross(people, ends, who.method, 200 + who.seed % 97, robot, gains=who.gains)
    times = np.minimum(result.arrival, crossings.DURATION)
    arrived = share(np.isfinite(result.arrival))
    return Score({"contact": share(result.slack < 0), "arrive": arrived, "time": mean(times, "s")})


def circle_crossing(who: Entrant) -> Score:
    """Not on the benchmark's own test cases, so that tuning does not touch those."""
    collided, times = circle.cross(range(who.seed + 2000, who.seed + 2300), who.method, gains=who.gains)
    return Score({"collide": share(collided), "succeed": share(np.isfinite(times))})


def _traffic(cases: list[tuple[Case, int]], who: Entrant) -> Score:
    runs = [run(case, who.method, seed, who.gains) for case, seed in cases]
    times = np.array([one.time for one in runs])
    figures = {
        "arrive": share(np.concatenate([one.reached for one in runs])),
        "all stay": share(np.isfinite(times)),
        "median time": median(np.minimum(times, cases[0][0].scenario(0).duration), "s"),
    }
    return Score(figures, sum(bool(one.overlapped.any()) for one in runs))


def traffic(name: str, runs: int, who: Entrant) -> Score:
    return _traffic([(CASES[name], who.seed + i) for i in range(runs)], who)


def floor_map(name: str, who: Entrant) -> Score:
    """The first 30 to 100 agents of the map's list."""
    agents = who.data / "maps" / f"{name}-random-1.scen"
    return _traffic([(on_map(agents, count - who.seed % 7), 0) for count in range(30, 101, 10)], who)


def step_time(who: Entrant) -> Score:
    """CPU time over that of a step with no filter, by turns, in 128 worlds of ``paper`` under random actions."""
    rivals = Simulation("paper", 128, who.method, who.gains), Simulation("paper", 128, "none")
    actions, seconds = np.random.default_rng(who.seed).uniform(-1, 1, (11, 8, *rivals[0].actions.shape)), []
    for turn, held in enumerate(actions):
        for simulation in rivals:
            simulation.reset(who.seed + turn)
            start = time.process_time()
            for action in np.repeat(held, 40, axis=0):
                simulation.step(action)
            seconds.append(time.process_time() - start)
    return Score({"over no filter": mean(np.divide(seconds[2::2], seconds[3::2]), "x")})


TRIALS: dict[str, Callable[[Entrant], Score]] = {
    "chaser, paper-walled, 0.20 m/s": partial(chase, partial(load_scenario, "paper-walled"), "chase", 0.2),
    "chaser, passage, 0.15 m/s": partial(chase, partial(load_scenario, "passage"), "chase", 0.15),
    "chaser, paper, 0.20 m/s": partial(chase, partial(load_scenario, "paper"), "chase", 0.2),
    "chaser, late drives, 0.10 m/s": partial(chase, partial(_late, "paper-walled", duration=40), "chase", 0.1),
    "chaser, lossy links, 0.15 m/s": partial(chase, partial(_lossy, "paper-walled"), "chase", 0.15),
    "chaser, no look-ahead, 0.10 m/s": reacting,
    "leader that flees, paper, 0.20 m/s": partial(chase, partial(load_scenario, "paper"), "flee", 0.2),
    "leader that flees, convoy, 0.20 m/s": partial(chase, partial(load_scenario, "convoy"), "flee", 0.2),
    "crowd, zara01, unicycle": partial(crowd, "crowds_zara01", "unicycle, 1 m/s", False),
    "crowd, students001, unicycle": partial(crowd, "students001", "unicycle, 1 m/s", False),
    "crowd, students001, diagonals": partial(crowd, "students001", "unicycle, 1 m/s", True),
    "crowd, circle crossing": circle_crossing,
    "task, bystanders": partial(task, _bystanders),
    "task, paper": partial(task, partial(load_scenario, "paper")),
    "task, passage": partial(task, partial(load_scenario, "passage")),
    "task, swap": partial(task, partial(load_scenario, "swap")),
    "task, swap, late drives": partial(task, partial(_late, "swap", duration=120)),
    "task, swap, lossy links": partial(task, partial(_lossy, "swap")),
    "task, cars": partial(task, partial(load_scenario, "cars")),
    "goals against λ₂": partial(conflict, "eigenvalue"),
    "traffic, door-20": partial(traffic, "door-20", 20),
    "traffic, corridor-20": partial(traffic, "corridor-20", 20),
    "traffic, square-64": partial(traffic, "square-64", 16),
    "traffic, square-64-double": partial(traffic, "square-64-double", 16),
    "traffic, room-32-32-4": partial(floor_map, "room-32-32-4"),
    "step": step_time,
}
NEEDS_DATA = (crowd, floor_map)
