"""Options and output that several subcommands share."""

import contextlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Annotated, Any

import typer
from rich import box
from rich.console import Console
from rich.progress import Progress
from rich.table import Table
from rich.text import Text

from rcbf_env.agents.methods import ENTRIES
from rcbf_env.agents.policies import POLICIES
from rcbf_env.scenario.loading import built_in_names

SCENARIO_WORDS = f"A TOML file, or a built-in: {', '.join(built_in_names())}, swarm-N."
FILTER_WORDS = f"{', '.join(ENTRIES)}, or your own FILE.py:CLASS."
POLICY_WORDS = f"{', '.join(POLICIES)}, an .npz or .onnx file, or one that runs code: an SB3 .zip, or FILE.py:NAME."

ScenarioArgument = Annotated[str, typer.Argument(metavar="[SCENARIO]", help=SCENARIO_WORDS)]
Method = Annotated[str, typer.Option("--filter", help=FILTER_WORDS)]
Formats = Annotated[
    list[str] | None, typer.Option("--format", help="Of the figures: png (the default), pdf or svg. Repeatable.")
]
Seed = Annotated[int, typer.Option(min=0, help="Seeds all that is random.")]
Out = Annotated[Path | None, typer.Option(help="The folder to write to. Default: a new one under runs/.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace earlier results in --out.")]
# The help of the options that train and eval share.
TRAINING_WORLD = {
    "starts": "fixed, near, anywhere or mixed. Default: the task's, or mixed.",
    "goals": "fixed, anywhere or renew. Default: the task's, or anywhere.",
    "uncontrolled": "A behaviour or adversary's file. Repeatable. Default: the task's, or five scripted ones.",
    "uncontrolled_speed": "In m/s, or a range to draw from, as in 0.05,0.15. Default: the scenario's.",
    "duration": "Seconds in an episode. Default: the scenario's.",
}


def option(text: str, panel: str, *names: str, **keywords: Any) -> Any:
    return typer.Option(*names, help=text, rich_help_panel=panel, show_default=False, **keywords)


@contextlib.contextmanager
def progress(what: str, total: int | None) -> Iterator[Callable[..., None]]:
    """A progress bar on a terminal's standard error. Call what it yields to advance it, by 1 or by a number."""
    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task(what, total=total)
        yield lambda steps=1: bar.advance(task, steps)


def show_table(header: Sequence[str], rows: Iterable[Iterable[object]], title: str | None = None) -> None:
    """Print a table. No cell is read as markup, and none is cut short."""
    table = Table(box=box.SIMPLE_HEAD, title=Text(title) if title else None, title_justify="left")
    for i, name in enumerate(header):
        table.add_column(Text(name), justify="right" if i else "left", overflow="fold")
    for row in rows:
        table.add_row(*(Text(str(value)) for value in row))
    console = Console()
    (console if console.is_terminal else Console(width=200)).print(table)
