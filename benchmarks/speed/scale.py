"""How time and memory grow with the swarm and with the run, and how long start-up takes."""

import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from pathlib import Path

from rcbf_env.agents.policies import batch_policy, load
from rcbf_env.agents.rollout import rollout
from rcbf_env.benchmarks.speed.stages import started
from rcbf_env.benchmarks.speed.timing import Round, repeated
from rcbf_env.env import parallel_env
from rcbf_env.files.writing import atomic
from rcbf_env.kernels.records import UNCONTROLLED
from rcbf_env.kernels.tables import Array
from rcbf_env.scenario.built_in.swarm import swarm
from rcbf_env.simulation import Simulation
from rcbf_env.wrappers import SafetyFilter

FIRST_STEP = """
import time, rcbf_env, rcbf_env.wrappers
env = rcbf_env.wrappers.SafetyFilter(rcbf_env.parallel_env({}))
env.reset(seed=0)
env.step({{agent: [1.0, 0.0] for agent in env.agents}})
print(time.time())
"""
# The arguments of ``parallel_env`` that bring each in.
FEATURES = {
    "lidar": "lidar=12",
    "a team constraint": "'connected'",
    "cars": "'cars'",
    "a crowd": "'crowd'",
    "a map": "'rooms'",
    "late drives": "robots=[dict(name='a', start=(0, 0, 0), latency=0.1)], links=(), tethers=()",
}


def _swarm(robots: int, method: str) -> Callable[[], None]:
    """Whole steps of a swarm under the ``goal`` policy."""
    batch = started(f"swarm-{robots}", method=method)
    policy = batch_policy("goal", batch.world)
    return lambda: batch.step(policy())


def swarm_steps(robots: int, method: str) -> Round:
    return repeated(_swarm(robots, method), 40, robots)


def swarm_seconds(robots: int) -> Round:
    """Its operation is a second of the swarm's time."""
    return repeated(_swarm(robots, "rcbf"), 100, swarm(4).dt)


def _peak(prepare: Callable[[], Callable[[], object]], calls: int) -> int:
    """The most bytes that Python and NumPy hold while the prepared work runs."""
    repeated(prepare(), calls)()  # Imports and compiled code are no part of it.
    tracemalloc.start()
    try:
        work = prepare()
        tracemalloc.reset_peak()
        for _ in range(calls):
            work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def swarm_memory(robots: int, method: str) -> float:
    return _peak(lambda: _swarm(robots, method), 40) / robots


def run_memory(seconds: float) -> int:
    """For the case study behind the wrapper, with a policy that keeps its log busy."""

    def prepare() -> Callable[[], object]:
        env = SafetyFilter(parallel_env("paper", duration=seconds))
        observations, policy = env.reset(seed=0)[0], load("ram", env)
        return lambda: env.step(policy(observations))

    return _peak(prepare, parallel_env("paper", duration=seconds).scenario.steps)


def crossing(robots: int) -> tuple[int, int, float, float]:
    """Robots with an obstacle or teammate violation, those with another, the share that arrive, and the pace."""
    simulation = Simulation(f"swarm-{robots}")
    simulation.reset(0)
    world, start = simulation.world, time.perf_counter()
    arrived = rollout(simulation, batch_policy("goal", world), stop_at_success=True)["arrived"][0]
    pace, violated = world.times[0] / (time.perf_counter() - start), world.outcomes["worst"] < 0
    return int(violated[:, :UNCONTROLLED].any(axis=1).sum()), int(violated[:, UNCONTROLLED].sum()), arrived, pace


def start_up() -> list[float]:
    """Seconds from starting Python to the first filtered step, with one cache that is empty at first.

    Two starts of the case study are followed by one for each of ``FEATURES``.
    """
    times = []
    with tempfile.TemporaryDirectory() as cache:
        for arguments in ("", "", *FEATURES.values()):
            start, environment = time.time(), os.environ | {"NUMBA_CACHE_DIR": cache}
            command = [sys.executable, "-c", FIRST_STEP.format(arguments)]
            child = subprocess.run(command, env=environment, check=True, capture_output=True)
            times.append(float(child.stdout) - start)
    return times


def draw(path: Path, sizes: tuple[int, ...], figures: dict[str, Array]) -> None:
    """``figures`` holds each method's (seconds, bytes) per robot, by size."""
    from matplotlib.figure import Figure

    figure = Figure((8, 3), layout="constrained")
    for column, (label, unit) in enumerate((("µs per robot and step", 1e6), ("kB per robot", 1e-3))):
        axes = figure.add_subplot(1, 2, column + 1, xlabel="Robots", ylabel=label, xscale="log")
        for (method, values), colour in zip(figures.items(), ("#0072B2", "#D55E00"), strict=True):
            axes.plot(sizes, unit * values[:, column], "o-", label=method, color=colour)
        axes.set_xticks(sizes, [f"{size:,}" for size in sizes])
        axes.set_ylim(0, 1.15 * axes.get_ylim()[1])
        axes.minorticks_off()
    figure.axes[0].legend(frameon=False)
    with atomic(path) as partial:
        figure.savefig(partial, dpi=110)
