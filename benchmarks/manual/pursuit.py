"""Chasers in rooms, by their speed, their kind and the filter: ``make tables PAGE=pursuit``."""

import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from rcbf_env.agents.episodes import Cell
from rcbf_env.agents.intervals import share_interval
from rcbf_env.benchmarks.manual.same_links import SAME_LINKS
from rcbf_env.benchmarks.pages import fill, markdown
from rcbf_env.benchmarks.stress import Outcome, counted, run_cells
from rcbf_env.filters import Method

POLICIES = ("goal", "random", "still", "ram", "waypoints")
SPEEDS = (0.05, 0.10, 0.15, 0.20)
# The scenario, the behaviour of its uncontrollable robots, the gains, and the share of the episodes that it gets.
ROWS: dict[str, tuple[str, str, dict[str, Any], float]] = {
    "paper-walled": ("paper-walled", "chase", {}, 1),
    "passage": ("passage", "chase", {}, 1),
    "paper-walled, no look-ahead": ("paper-walled", "chase", {"look_ahead": False}, 0.2),
    "passage, no look-ahead": ("passage", "chase", {"look_ahead": False}, 0.2),
    "paper-walled, herd": ("paper-walled", "herd", {}, 0.2),
    "passage, herd": ("passage", "herd", {}, 0.2),
    "paper-walled, learned-walled": ("paper-walled", "learned-walled", {}, 0.2),
    "passage, learned-walled": ("passage", "learned-walled", {}, 0.2),
    "paper-walled, learned-league": ("paper-walled", "learned-league", {}, 0.2),
    "the same, with suspicion=1": ("paper-walled", "learned-league", {"suspicion": 1.0}, 0.2),
    "two-chasers": ("two-chasers", "chase", {}, 0.2),
}
HEADER = ("Room and enemy", "Episodes", *(f"{speed:.2f} m/s" for speed in SPEEDS), "Obstacle or teammate")
REACTIVE = ("paper", "centralized", "oracle", "split", "gradient-share", "worst-case", "decomposition", "mismatch")
RIVALS: dict[str, tuple[str, dict[str, Any]]] = {
    "rcbf": ("rcbf", {}),
    "rcbf, no look-ahead": ("rcbf", {"look_ahead": False}),
    **{f"{name}, look-ahead": (name, {"look_ahead": True}) for name in ("centralized", "split")},
    **{name: (name, {}) for name in REACTIVE},
}
LOSSES = (0.0, 0.3, 0.8)


def attack(
    scenario: Any, behaviour: str, speed: float, episodes: int, method: Method = "rcbf", **keywords: Any
) -> list[Cell]:
    """The episodes, split evenly among ``POLICIES``. ``keywords`` are those of ``Cell``."""
    return [Cell(scenario, method, p, behaviour, speed, episodes // len(POLICIES), **keywords) for p in POLICIES]


def _caught(outcomes: Sequence[Outcome]) -> str:
    count = sum(outcome.uncontrolled for outcome in outcomes)
    return f"{count:,} ({count / sum(outcome.cell.episodes for outcome in outcomes):.1%})"


def table(episodes: int = 1000, jobs: int = -1) -> Iterator[tuple[object, ...]]:
    """Rows under ``HEADER``."""
    for name, (scenario, behaviour, gains, share) in ROWS.items():
        count = max(round(share * episodes), len(POLICIES))
        row = [run_cells(attack(scenario, behaviour, speed, count, gains=gains), jobs) for speed in SPEEDS]
        yield (name, f"{count:,}", *map(_caught, row), sum(outcome.team for cell in row for outcome in cell))


def rivals(episodes: int = 200) -> str:
    """Each method in both rooms together, with ``episodes`` in each."""
    rows, speeds = [], SPEEDS[1:3]
    for name, (method, gains) in RIVALS.items():
        row = [name]
        for speed in speeds:
            rooms = (
                attack(room, "chase", speed, episodes, method, gains=gains) for room in ("paper-walled", "passage")
            )
            count = sum(outcome.uncontrolled for cells in rooms for outcome in run_cells(cells))
            row.append("{} ({:.1%} to {:.1%})".format(count, *share_interval(count, 2 * episodes)))
        rows.append(row)
    return markdown(["Method", *(f"{speed:.2f} m/s" for speed in speeds)], rows)


def same_links(episodes: int = 100) -> str:
    """Each distributed method in ``paper-walled``, on that scenario's chain of links."""
    rows = []
    for name, (base, gains) in RIVALS.items():
        if method := SAME_LINKS.get(base):
            cells = (
                attack(
                    "paper-walled", "chase", SPEEDS[1], episodes, method, gains=gains, changes={"message_loss": loss}
                )
                for loss in LOSSES
            )
            rows.append([name, *(counted(run_cells(cell)) for cell in cells)])
    return markdown(["Method", *(f"{loss:.0%} lost" for loss in LOSSES)], rows)


if __name__ == "__main__":
    docs = Path(sys.argv[1])
    fill(docs / "safety.md", "pursuit", markdown(HEADER, table()))
    fill(docs / "safety.md", "rivals", rivals())
    fill(docs / "safety.md", "same-links", same_links())
