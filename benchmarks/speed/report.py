"""The tables of ``rcbf speed``. ``python -m rcbf_env.benchmarks.speed.report docs`` rewrites docs/performance.md."""

import functools
import os
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rcbf_env.agents.policies import batch_policy
from rcbf_env.benchmarks.pages import fill, markdown
from rcbf_env.benchmarks.speed import ours, peers, scale
from rcbf_env.benchmarks.speed.stages import profile, split, started
from rcbf_env.benchmarks.speed.timing import Entrant, Round, race
from rcbf_env.errors import InputError
from rcbf_env.kernels import stock
from rcbf_env.kernels.threads import thread_count

BATCH = 1024
RAYS = 12  # of VMAS's lidar
SIZES = (64, 256, 1024, 4096)
SCALED = ("rcbf", "centralized")
PLOT = "scale.png"
LARGE = 10_000  # robots in one world
EVASIONS = 20_000
PROFILED = 128  # worlds: few enough that a core's cache holds them from one kernel to the next, as it holds a block
PARTS = ("peers", "demands", "profile", "calls", "scale", "limits")


class Table(NamedTuple):
    name: str
    header: list[str]
    rows: list[list[str]]


def _rate(seconds: float) -> str:
    return f"{float(f'{1 / seconds:.3g}'):,.0f} /s"


def _latency(seconds: float) -> str:
    return f"{float(f'{seconds * 1e6:.3g}'):,g} µs"


def _peers(rounds: int, jaxmarl: str | None) -> Table:
    """Both sides of a row have one thread, four moving agents and the same sensors."""

    def side(prepare: Callable[..., Round], *arguments: object) -> Entrant:
        return Entrant(prepare, arguments, peers.ONE_THREAD)

    fewer = "We observe and reward three robots, and it four"
    told = "It is given true states, and runs no observer"
    scenes = {
        f"{name} ({ours.corrected(busy):.0%} corrected)": busy for name, busy in (("quiet", False), ("busy", True))
    }
    batches = [
        ("VMAS navigation", rays, "It never resets", side(peers.vmas_navigation, BATCH, rays)) for rays in (RAYS, 0)
    ]
    if jaxmarl:
        scan = "It runs 100 steps in one call, in float32"
        batches.append(("JaxMARL simple_spread", 0, scan, side(peers.jaxmarl_spread, jaxmarl, BATCH)))
    contests = [
        ("Steps of one PettingZoo env, no rays", "mpe2 simple_spread", _rate, fewer,
         side(ours.one_env), side(peers.simple_spread)),
        *((f"World steps, {BATCH:,} worlds, {rays or 'no'} rays, {scene}", peer, _rate, f"{fewer}. {differs}",
           side(ours.many_worlds, BATCH, rays, busy), theirs)
          for peer, rays, differs, theirs in batches for scene, busy in scenes.items()),
        ("One controller call, 7 constraints", "cbfpy with ElastiQP", _latency, f"{told}. Its arrays stay in JAX",
         side(ours.one_controller), side(peers.cbfpy_filter, None)),
        ("The same, NumPy in and out on both sides", "cbfpy with ElastiQP", _latency, told,
         side(ours.one_controller), side(peers.cbfpy_filter, None, True)),
        (f"Per robot, in a batch of {BATCH:,}", "cbfpy, vmapped", _latency, told,
         side(ours.many_controllers, BATCH), side(peers.cbfpy_filter, BATCH)),
    ]  # fmt: skip
    rows = []
    for work, peer, show, differs, *entrants in contests:
        mine, theirs = race(entrants, rounds)
        rows.append([work, show(mine), peer, show(theirs), f"{theirs / mine:.2f}x", differs])
    return Table("peers", ["Work", "rcbf-env, filtered", "Peer", "The peer", "Ratio", "What still differs"], rows)


def _demands(rounds: int) -> Table:
    median, tail = np.quantile(ours.evasions(EVASIONS), (0.5, 0.999))
    two, three = race([Entrant(ours.pressing, (dimension,)) for dimension in (2, 3)], rounds)
    threads = sorted({1, thread_count()})
    works = ((scale.swarm_seconds, (LARGE,)), (ours.many_worlds, (BATCH, 0)))
    entrants = [Entrant(work, given, {"NUMBA_NUM_THREADS": str(n)}) for work, given in works for n in threads]
    times = race(entrants, rounds)
    swarms, batches = times[: len(threads)], times[len(threads) :]
    rows = [
        ["A controller call on a way out, median", _latency(median), ""],
        ["The same, 99.9th percentile", _latency(tail), "under 1,000 µs"],
        ["A step of six robots that press on their bounds, with two inputs", _latency(two), ""],
        ["The same with three inputs", f"{_latency(three)}, or {three / two:.2f}x", "at most 2x"],
        *(
            [f"swarm-{LARGE} against real time, on {n} thread{'s' * (n > 1)}", f"{1 / seconds:.2f}x", "4x" * (n > 1)]
            for n, seconds in zip(threads, swarms, strict=True)
        ),
        [f"{BATCH:,} separate worlds on as many threads, against one", f"{batches[0] / batches[-1]:.2f}x", ""],
    ]
    return Table("demands", ["Measure", "Result", "Target"], rows)


def _profile(rounds: int) -> Table:
    case, large, rng = started("paper", PROFILED), started(f"swarm-{LARGE}"), np.random.default_rng(0)
    shape: tuple[int, ...] = case.shield.nominal.shape
    columns = [
        profile(case, lambda: 2 * rng.random(shape) - 1, ours.STEPS),
        profile(large, batch_policy("goal", large.world), 20 * rounds),
    ]
    rows = [[file, *(f"{1e9 * column.get(file, 0):,.0f}" for column in columns)] for file in columns[1] | columns[0]]
    rows.append(["All", *(f"{1e9 * sum(column.values()):,.0f}" for column in columns)])
    return Table("profile", ["Kernels, in ns per robot and step", "paper", f"swarm-{LARGE}"], rows)


def _calls(rounds: int) -> Table:
    rows = []
    for work, prepare in (("A step of one env", ours.one_env), ("A controller call", ours.one_controller)):
        play = prepare()
        whole, compiled = np.median([split(play) for _ in range(5 * rounds)], axis=0)  # These rounds are short.
        rows.append([work, _latency(compiled), _latency(whole - compiled)])
    return Table("calls", ["Work", "In kernels", "In Python"], rows)


def _scale(rounds: int, plot: Path) -> Table:
    figures = {}
    for method in SCALED:
        seconds = race([Entrant(scale.swarm_steps, (size, method)) for size in SIZES], rounds)
        figures[method] = np.column_stack([seconds, [scale.swarm_memory(size, method) for size in SIZES]])
    scale.draw(plot, SIZES, figures)
    rows = [
        [f"{method}, {label}", *(f"{unit * x:.2f}" for x in values), f"{values[-1] / values[1]:.2f}x"]
        for column, (label, unit) in enumerate((("µs a step", 1e6), ("kB", 1e-3)))
        for method, values in ((method, figures[method][:, column]) for method in SCALED)
    ]
    return Table("scale", ["Per robot", *(f"{size:,}" for size in SIZES), f"{SIZES[-1]:,} / {SIZES[1]}"], rows)


def _limits(rounds: int) -> Table:
    team, others, arrived, pace = scale.crossing(BATCH)
    first, later, *further = np.median([scale.start_up() for _ in range(max(rounds // 3, 1))], axis=0)
    short, long = scale.run_memory(60), scale.run_memory(600)
    crossing = f"{BATCH:,} robots cross:"
    rows = [
        [f"{crossing} robots that hit an obstacle or a teammate", str(team)],
        [f"{crossing} robots that touch an uncontrollable one", str(others)],
        [f"{crossing} arrive", f"{arrived:.1%}"],
        [f"{crossing} faster than real time", f"{pace:.1f}x"],
        ["Peak memory of a filtered run of 60 s, and of 600 s", f"{short / 1e6:.2f} MB, {long / 1e6:.2f} MB"],
        ["To the first step, compiling", f"{first:.1f} s"],
        ["To the first step, later", f"{later:.2f} s"],
        *([f"The first time with {name}", f"{s:.1f} s"] for name, s in zip(scale.FEATURES, further, strict=True)),
    ]
    return Table("limits", ["Measure", "Result"], rows)


def tables(parts: tuple[str, ...], rounds: int, plot: Path, jaxmarl: str | None = None) -> Iterator[Table]:
    """``jaxmarl`` is a Python that has it."""
    beside, scaled = functools.partial(_peers, jaxmarl=jaxmarl), functools.partial(_scale, plot=plot)
    makers = (beside, _demands, _profile, _calls, scaled, _limits)
    for part in parts:
        if stock.in_use and part in ("profile", "calls"):
            raise InputError(f"{part!r} times tapes, and stock numba plays none. Leave it out with --only")
        yield makers[PARTS.index(part)](rounds)


if __name__ == "__main__":
    docs = Path(sys.argv[1])
    for table in tables(PARTS, 3, docs / "images" / PLOT, os.environ.get("RCBF_JAXMARL")):
        fill(docs / "performance.md", table.name, markdown(table.header, table.rows))
