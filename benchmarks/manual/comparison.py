"""Reruns the full comparison, and rewrites its tables and plots in the manual. Run it in the checkout:

python -m rcbf_env.benchmarks.manual.comparison
"""

import time
from pathlib import Path
from typing import Annotated

import typer

from rcbf_env.agents.methods import ENTRIES
from rcbf_env.benchmarks.comparison import charts, tables
from rcbf_env.benchmarks.comparison.cells import MethodLike
from rcbf_env.benchmarks.comparison.measuring import FAILED
from rcbf_env.benchmarks.comparison.report import answers_markdown
from rcbf_env.benchmarks.comparison.running import EPISODES, Comparison, compare
from rcbf_env.benchmarks.pages import fill, markdown
from rcbf_env.files.writing import atomic

METHODS: dict[str, MethodLike] = {name: name for name in ENTRIES}
METHODS["centralized-look-ahead"] = ("centralized", {"look_ahead": True})


def publish(comparison: Comparison, root: Path) -> None:
    results, docs = comparison._results, root / "docs"
    overall, *scenarios = tables.sections(results)
    fill(docs / "results.md", "overall", markdown(*overall[1]))
    fill(docs / "results.md", "answers", answers_markdown(list(comparison.verdicts.items())))
    each = "\n\n".join(f"### {title}\n\n{markdown(*table)}" for title, table in scenarios)
    fill(docs / "results.md", "scenarios", each)
    figures = {
        "speed": charts.speed_chart(results, charts.PAGE),
        "success": charts.tradeoff_chart(results, charts.PAGE),
        "paths": charts.path_chart(results.where(place="escort"), charts.PAGE),
    }
    (docs / "images").mkdir(exist_ok=True)
    for name, figure in figures.items():
        if figure is not None:
            with atomic(docs / f"images/bench-{name}.png") as partial:
                partial.write_bytes(charts.png(figure))


def main(
    episodes: Annotated[int, typer.Option(min=1)] = EPISODES // 2,
    out: Path = Path("runs/manual-bench"),
    jobs: int = -1,
) -> None:
    if not Path("docs/results.md").is_file():
        raise typer.BadParameter("run this in the checkout, beside docs/results.md")
    start = time.monotonic()
    comparison = compare(methods=METHODS, episodes=episodes, out=out, overwrite=True, jobs=jobs)
    publish(comparison, Path())
    failed = sum(cell["status"] == FAILED for cell in comparison.cells)
    print(comparison, answers_markdown(list(comparison.verdicts.items())), sep="\n\n")
    print(f"\n{len(comparison.cells)} cells ({comparison._resumed} resumed, {failed} failed)", end=" ")
    print(f"in {time.monotonic() - start:.0f} s. The report is {out / 'report.html'}")


if __name__ == "__main__":
    typer.run(main)
