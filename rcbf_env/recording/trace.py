"""Every tick of one world, streamed to CSV files and summed up in memory that does not grow with the run."""

import csv
import io
from typing import IO

import numpy as np

from rcbf_env.dynamics.models import Unicycle
from rcbf_env.files.writing import cell
from rcbf_env.filters import CAUSES
from rcbf_env.filters.shield import FLAGS
from rcbf_env.kernels.tables import Array
from rcbf_env.rendering.frames import UNCONSTRAINED, barrier_rows, estimates_of
from rcbf_env.rendering.scene import FEW
from rcbf_env.simulation import Simulation

BATCH = 8192  # rows gathered before they are written
BINS = 1200  # points along a plot's time axis


class Envelope:
    """The least and the greatest of some values in each stretch of a run. NaN stands for no value."""

    def __init__(self, steps: int, series: int) -> None:
        self.stride = -(-steps // BINS)
        self.low = np.full((-(-steps // self.stride), series), np.nan)
        self.high = self.low.copy()

    def add(self, ticks: Array, low: Array, high: Array) -> None:
        bins, firsts = np.unique(ticks // self.stride, return_index=True)
        self.low[bins] = np.fmin(self.low[bins], np.fmin.reduceat(low, firsts))
        self.high[bins] = np.fmax(self.high[bins], np.fmax.reduceat(high, firsts))


class Trace:
    """Call ``before`` and ``after`` round every tick, and ``finish`` at the end.

    Args:
        simulation: Of one world.
        trajectory, barriers: Where to write. ``barriers`` is None if the scenario has no NumPy barrier.
        every: Write one tick in so many. The attributes cover all ticks.

    Attributes:
        envelopes: By column: one series for each of a few robots, or one over all of many.
        least, greatest, total: By column, ``(robots,)``, over the run.
        causes: How many of the robots' ticks had each of ``CAUSES``.
    """

    def __init__(self, simulation: Simulation, trajectory: IO[str], barriers: IO[str] | None, every: int) -> None:
        self.world, self.shield = world, shield = simulation.world, simulation.shield
        self.trajectory, self.barriers, self.every, layout = trajectory, barriers, every, world.layout
        robots, bodies = len(layout.names), world.bodies.records[0]
        self.unicycles = np.array([isinstance(model, Unicycle) for model in layout.models])
        self.envelopes: dict[str, Envelope] = {}
        self.barrier_envelope = Envelope(world.steps, len(layout.barriers))
        self.least: dict[str, Array] = {}
        self.greatest: dict[str, Array] = {}
        self.total: dict[str, Array] = {}
        self.causes = np.zeros(len(CAUSES), int)
        # Views of live arrays. Copying them is all that happens at a tick.
        starting = {"states": world.states[0]}
        ending = {"inputs": world.bodies.inputs[0, :robots], "nominal": shield.nominal}
        ending |= {"min_barrier": world.outcomes["min_barrier"], "details": shield.filter.details}
        ending |= {flag: shield.reports[flag] for flag in (*FLAGS, "cause")}
        if not self.unicycles.all():
            ending["velocity"] = bodies["velocity"][:robots]
        if layout.barriers:
            starting["slack"] = world.verdicts["slack"]
        if robots <= FEW and (estimates := estimates_of(shield)) is not None and estimates.size:
            starting["centers"], ending["estimates"] = bodies["center"], estimates
        self._size, self._filled, self._first = max(BATCH // robots, 1), 0, 0
        self._held = {key: np.zeros((self._size, *live.shape)) for key, live in (starting | ending).items()}
        self._starting = [(self._held[key], live) for key, live in starting.items()]
        self._ending = [(self._held[key], live) for key, live in ending.items()]
        self._culprits = np.full((self._size, robots), "", object)
        self._names = [_quoted(name) for name in layout.names]
        trajectory.write(",".join(map(_quoted, ["t", "robot", *self._columns(0), "cause", "constraint"])) + "\n")
        if barriers:
            barriers.write("t,barrier,value\n")

    def before(self) -> None:
        if self._filled == self._size:
            self._flush()
        for held, live in self._starting:
            held[self._filled] = live

    def after(self) -> None:
        for held, live in self._ending:
            held[self._filled] = live
        if (self._first + self._filled) % self.every == 0:
            self._name_culprits(self._filled)
        self._filled += 1

    def _name_culprits(self, row: int) -> None:
        """Many robots go without, as each name may take a solve for its multipliers in Python."""
        self._culprits[row], team = "", self.world.layout.team
        for unit in np.flatnonzero(self.shield.reports["cause"]).tolist() if len(team) <= FEW else ():
            self._culprits[row, team[unit]] = self.shield.culprit(unit)

    def finish(self) -> None:
        """Add the final states, beside the inputs and values of the last tick."""
        self._flush()
        for held, live in self._starting + self._ending:
            held[0] = live
        self._name_culprits(0)
        columns = self._columns(1)
        if "estimate_error" in columns:
            columns["estimate_error"] = self._last_error
        self._write(np.array([self._first]), columns, np.array([0]))

    def _columns(self, count: int) -> dict[str, Array]:
        """The first ``count`` ticks held, as ``(ticks, robots)`` for each column."""
        layout, held = self.world.layout, {key: values[:count] for key, values in self._held.items()}
        states, inputs = held["states"], held["inputs"]

        def of_team(values: Array) -> Array:
            column = np.full((count, len(layout.names)), np.nan)
            column[:, layout.team] = np.where(values < UNCONSTRAINED, values, np.nan)
            return column

        has_input = layout.limits[: len(layout.names)] > 0
        columns = {"x": states[..., 0], "y": states[..., 1]}
        if self.unicycles.all():
            columns |= {"theta": states[..., 2], "v": inputs[..., 0], "omega": inputs[..., 1]}
        else:
            columns |= self._other_dynamics(states, np.where(has_input, inputs, np.nan), held["velocity"])
        nominal = np.where(has_input[layout.team], held["nominal"] * layout.limits[layout.team], np.nan)
        columns |= {f"nominal_{j + 1}": of_team(nominal[..., j]) for j in range(layout.input_size)}
        columns |= {key: of_team(held[key]) for key in ("min_barrier", *FLAGS)}
        for j, name in enumerate(self.shield.filter.detail_names):
            taken = name in ("t", "robot", "cause", "constraint", *columns)
            columns[f"filter_{name}" if taken else name] = of_team(held["details"][..., j])
        if "estimates" in held:
            errors = np.linalg.norm(held["estimates"] - held["centers"][:, None, layout.shared], axis=-1)
            errors[:, layout.team[:, None] == layout.shared] = 0.0
            columns["estimate_error"] = of_team(errors.max(axis=-1))
        return columns

    def _other_dynamics(self, states: Array, inputs: Array, velocity: Array) -> dict[str, Array]:
        """A robot that is no unicycle gets its speed as v, and without a heading its course as theta."""
        layout, d = self.world.layout, self.world.layout.dimension
        course, speed = np.arctan2(velocity[..., 1], velocity[..., 0]), np.linalg.norm(velocity, axis=-1)
        headed = [model.heading == 2 for model in layout.models]
        columns = {
            "theta": np.where(headed, states[..., min(2, layout.state_size - 1)], course),
            "v": np.where(self.unicycles, inputs[..., 0], speed),
            "omega": np.where(self.unicycles, inputs[..., 1], np.nan),
        }
        if d == 3:
            columns["z"] = states[..., 2]
        sizes = np.array([model.state_size for model in layout.models])
        columns |= {f"state_{i + 1}": np.where(i < sizes, states[..., i], np.nan) for i in range(d, layout.state_size)}
        return columns | {f"input_{j + 1}": inputs[..., j] for j in range(layout.input_size)}

    def _barrier_values(self, count: int) -> Array:
        places, rows = barrier_rows(self.world)
        values: Array = self._held["slack"][:count, places, rows]
        return values

    def _flush(self) -> None:
        ticks, columns = self._first + np.arange(self._filled), self._columns(self._filled)
        self._write(ticks, columns, np.flatnonzero(ticks % self.every == 0))
        self.causes += np.bincount(self._held["cause"][: self._filled].astype(int).ravel(), minlength=len(CAUSES))
        if "estimate_error" in columns:
            self._last_error = columns["estimate_error"][-1:]
        if self.barriers:
            values = self._barrier_values(self._filled)
            self.barrier_envelope.add(ticks, values, values)
        layout = self.world.layout
        inputs = self._held["inputs"][: self._filled]
        limits = np.where(layout.limits > 0, layout.limits, np.nan)[: len(layout.names)]
        columns |= {
            f"input_{j + 1}": np.where(limits[:, j] > 0, inputs[..., j], np.nan) for j in range(inputs.shape[2])
        }
        columns["input_share"] = np.fmax.reduce(np.abs(inputs) / limits, axis=-1)
        if "e" in columns and "rho" in columns:
            columns["funnel_share"] = columns["e"] / columns["rho"]
        for key, values in columns.items():
            self._sum_up(key, ticks, values)
        self._first, self._filled = self._first + self._filled, 0

    def _sum_up(self, key: str, ticks: Array, values: Array) -> None:
        low = high = values
        if values.shape[1] > FEW:
            low, high = np.fmin.reduce(values, 1, keepdims=True), np.fmax.reduce(values, 1, keepdims=True)
        if key not in self.envelopes:
            self.envelopes[key] = Envelope(self.world.steps, low.shape[1])
        self.envelopes[key].add(ticks, low, high)
        self.least[key] = np.fmin(self.least.get(key, np.nan), np.fmin.reduce(values))
        self.greatest[key] = np.fmax(self.greatest.get(key, np.nan), np.fmax.reduce(values))
        self.total[key] = self.total.get(key, 0.0) + values.sum(axis=0)

    def _write(self, ticks: Array, columns: dict[str, Array], kept: Array) -> None:
        """Numbers are written with every digit, so that they read back exactly."""
        times = [f"{tick * self.world.dt:.12g}" for tick in ticks[kept].tolist()]
        table = np.stack([values[kept] for values in columns.values()], axis=-1)
        causes = np.zeros(table.shape[:2], int)
        causes[:, self.world.layout.team] = self._held["cause"][kept]
        for time, *rows in zip(times, table.tolist(), causes.tolist(), self._culprits[kept].tolist(), strict=True):
            for name, row, cause, culprit in zip(self._names, *rows, strict=True):
                values = ",".join(map(repr, row)).replace("nan", "")
                self.trajectory.write(f"{time},{name},{values},{CAUSES[cause] or ''},{culprit and _quoted(culprit)}\n")
        if self.barriers:
            names = [_quoted(barrier.name) for barrier in self.world.layout.barriers]
            for time, row in zip(times, self._barrier_values(len(ticks))[kept].tolist(), strict=True):
                self.barriers.writelines(f"{time},{name},{v!r}\n" for name, v in zip(names, row, strict=True))


def _quoted(text: str) -> str:
    line = io.StringIO()
    csv.writer(line).writerow([cell(text)])
    return line.getvalue().removesuffix("\r\n")
