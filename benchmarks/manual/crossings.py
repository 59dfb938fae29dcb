"""One robot crosses a recorded crowd, across its flow and along it, at many start times."""

import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from joblib import Parallel, delayed

from rcbf_env.agents.intervals import share_interval
from rcbf_env.agents.policies import batch_policy
from rcbf_env.agents.rollout import rollout
from rcbf_env.benchmarks.pages import fill, markdown
from rcbf_env.errors import InputError
from rcbf_env.filters import METHODS, Method
from rcbf_env.kernels.records import UNCONTROLLED
from rcbf_env.kernels.tables import Array
from rcbf_env.scenario.people.reader import read_tracks
from rcbf_env.scenario.people.source import Crowd
from rcbf_env.scenario.people.tracks import Track
from rcbf_env.scenario.robots import Goal, Robot
from rcbf_env.scenario.schema import Scenario
from rcbf_env.simulation import Simulation
from rcbf_env.world import World

DURATION = 60.0
KERB = 1.0  # metres outside the crowd at which a crossing begins and ends
SIGHT = 4.0  # the sensing radius
SUDDEN = 1.0  # seconds in view, below which a person is counted apart
RECORDINGS = ("crowds_zara01", "students001", "biwi_eth")
ROBOTS: dict[str, dict[str, Any]] = {
    "integrator, 2 m/s": {"dynamics": "integrator", "limits": (2, 2)},
    "integrator, 1 m/s": {"dynamics": "integrator", "limits": (1, 1)},
    "unicycle, 1 m/s": {"dynamics": "unicycle", "limits": (1, 2)},
}
HEADER = ("Route", "Method", "With a contact (95% CI)", "Fewer", "Arrived", "Median time", "Deepest", "Appeared on it")
SUMMARY = ("Recording", "Robot", "Unfiltered", "No look-ahead", "rcbf", "Of those, sudden", "Fewer", "Arrived", "Time")


class RefusedStartError(InputError):
    """The method needs a safe start, and somebody stands on the robot at one of the start times."""


class Crossings(NamedTuple):
    """One entry per start time. A crossing ends when the robot arrives."""

    shifts: Array  # seconds into the recording
    slack: Array  # the least, to any person who did not appear on top of the robot; negative is a contact
    arrival: Array  # inf if it never did
    appeared: Array  # people who appeared on top of the robot
    foreseeable: Array  # whether it touched somebody who had been in view for ``SUDDEN`` seconds

    @property
    def contacts(self) -> int:
        return int((self.slack < 0).sum())


def routes(tracks: Sequence[Track]) -> dict[str, Array]:
    """The two ends of each route. Both pass through the crowd's median, and span its 1st to 99th percentile."""
    walks = np.array([track.positions[-1] - track.positions[0] for track in tracks])
    axes = np.linalg.eigh(walks.T @ walks)[1].T  # across the flow, then along it
    axes *= np.sign(axes.sum(axis=1, keepdims=True) + 1e-9)
    low, middle, high = np.percentile(np.concatenate([t.positions for t in tracks]) @ axes.T, [1, 50, 99], axis=0)
    return {
        "across": np.array([[low[0] - KERB, middle[1]], [high[0] + KERB, middle[1]]]) @ axes,
        "along": np.array([[middle[0], low[1] - KERB], [middle[0], high[1] + KERB]]) @ axes,
    }


def diagonals(ways: dict[str, Array]) -> Array:
    """``(2, 2, 2)``: from corner to corner of the rectangle that the two ``routes`` span."""
    across, along = ways["across"], ways["along"]
    middle = along[0] + (across[0] - along[0]) @ (way := along[1] - along[0]) / (way @ way) * way
    return np.array([across + along - middle, across + along[::-1] - middle])


class _Witness:
    """Notes, after every tick, for how long whoever the robot touches had been in view at the first touch."""

    def __init__(self, world: World) -> None:
        self.world, self.foreseeable = world, np.zeros(world.count, bool)
        self._since = np.zeros(world.bodies.records.shape)
        self._touched = np.zeros(self._since.shape, bool)

    def __call__(self) -> None:
        world, bodies = self.world, self.world.bodies.records
        distances = np.linalg.norm(bodies["position"] - bodies["position"][:, :1], axis=-1)
        unseen = bodies["new"] | ~bodies["present"] | (distances > SIGHT)
        self._since = np.where(unseen, world.times[:, None], self._since)
        self._touched &= ~unseen
        verdicts = world.constraints.verdicts
        for w, k in np.argwhere(verdicts["lowest"] < 0):
            if not self._touched[w, person := world.rows["other"][w, k]]:
                self._touched[w, person] = True
                self.foreseeable[w] |= world.times[w] - self._since[w, person] >= SUDDEN


def cross(
    crowd: Crowd, ends: Array, method: Method, count: int = 200, robot: str = "integrator, 2 m/s", **keywords: Any
) -> Crossings:
    """``count`` crossings, spread evenly over the recording. They take the routes, and both directions, by turns.

    ``ends`` is ``(2, 2)``, or ``(routes, 2, 2)``. ``robot`` is a key of ``ROBOTS``, and ``keywords`` go to
    ``Simulation``: ``gains``, ``dt``, ``noise`` and so on.
    """
    ends = np.reshape(ends, (-1, 2, 2))
    ways = np.stack([ends, ends[:, ::-1]], axis=1).reshape(-1, 2, 2)[np.arange(count) % (2 * len(ends))]
    starts, goals = ways[:, 0], ways[:, 1]
    if ROBOTS[robot]["dynamics"] == "unicycle":
        starts = np.column_stack([starts, np.arctan2(*(goals - starts).T[::-1])])
    goal = Goal(center=goals[0].tolist(), radius=0.4)
    walker = Robot(name="robot", radius=0.25, start=starts[0].tolist(), goal=goal, **ROBOTS[robot])
    scenario = Scenario(duration=DURATION, sensing_radius=SIGHT, robots=(walker,), crowds=(crowd,))
    simulation = Simulation(scenario, count, method, **keywords)
    world = simulation.world
    if world.crowds.span <= 0:
        raise InputError(f"the recording must last longer than a crossing may, {DURATION:g} s")
    world.crowds.shifts[:] = np.linspace(0, world.crowds.span, count)
    world.goals["center"][:, 0, :2] = goals
    try:
        simulation.reset(seed=0, states=starts[:, None])
    except InputError as error:
        raise RefusedStartError(str(error)) from None
    witness = _Witness(world)
    results = rollout(simulation, batch_policy("goal", world), witness, stop_at_success=True)
    slack = results["worst"][:, UNCONTROLLED]
    return Crossings(world.crowds.shifts, slack, results["success"], results["excused"], witness.foreseeable)


def recording(path: Path, seconds_per_frame: float = 0.04) -> tuple[Crowd, dict[str, Array]]:
    """A file's crowd, from its first person on, and the routes through it."""
    tracks = read_tracks(path, seconds_per_frame)
    start = min(track.times[0] for track in tracks)
    return Crowd(tracks=path, seconds_per_frame=seconds_per_frame, start_time=start), routes(tracks)


def summary_row(path: Path, robot: str, count: int = 200) -> tuple[object, ...]:
    """A row under ``SUMMARY``, over both routes."""
    crowd, ways = recording(path)
    bare, reactive, ours = (
        cross(crowd, np.array(list(ways.values())), method, count, robot, gains=gains)
        for method, gains in (("none", {}), ("rcbf", {"look_ahead": False}), ("rcbf", {}))
    )
    return (
        *(path.stem, robot, bare.contacts, reactive.contacts, ours.contacts, ours.contacts - ours.foreseeable.sum()),
        f"{1 - ours.contacts / max(bare.contacts, 1):.1%}",
        f"{np.isfinite(ours.arrival).mean():.1%}",
        f"{np.median(ours.arrival / bare.arrival) - 1:+.0%}",
    )


def table(
    path: Path,
    methods: Sequence[str],
    count: int = 200,
    seconds_per_frame: float = 0.04,
    jobs: int = 1,
    **keywords: Any,
) -> Iterator[tuple[str, ...]]:
    """Rows under ``HEADER``: for each route, no filter and then each method."""
    crowd, ways = recording(path, seconds_per_frame)
    methods = [method for method in methods if method != "none"]
    plain: dict[str, Any] = keywords | {"gains": None}
    for route, ends in ways.items():
        unfiltered = cross(crowd, ends, "none", count, **plain)
        yield (route, "none", *_figures(unfiltered, 0))
        results = Parallel(jobs)(delayed(_attempt)(crowd, ends, method, count, **keywords) for method in methods)
        for method, result in zip(methods, results, strict=True):
            yield (route, method, *_figures(result, unfiltered.contacts))


def _attempt(*arguments: Any, **keywords: Any) -> Crossings | None:
    try:
        return cross(*arguments, **keywords)
    except RefusedStartError:
        return None


def _figures(result: Crossings | None, unfiltered: int) -> tuple[str, ...]:
    if result is None:
        return ("refuses the starts next to a person", *[""] * (len(HEADER) - 3))
    count, times = len(result.slack), result.arrival[np.isfinite(result.arrival)]
    low, high = share_interval(result.contacts, count)
    return (
        f"{result.contacts} of {count} ({low:.1%} to {high:.1%})",
        f"{1 - result.contacts / unfiltered:.1%}" if unfiltered else "",
        f"{len(times) / count:.1%}",
        f"{np.median(times):.1f} s" if len(times) else "",
        f"{-1000 * result.slack.min():.0f} mm" if result.contacts else "",
        str(int((result.appeared > 0).sum())),
    )


if __name__ == "__main__":
    page, files = Path(sys.argv[1]), [Path(sys.argv[2], f"{name}.txt") for name in RECORDINGS]
    rows = Parallel(-1)(delayed(summary_row)(path, robot) for path in files for robot in ROBOTS)
    fill(page, "crowds", markdown(SUMMARY, rows))
    methods = [name for name in METHODS if name != "paper"]
    fill(page, "crossings", markdown(HEADER, table(files[1], methods, 40, jobs=-1, robot="unicycle, 1 m/s")))
