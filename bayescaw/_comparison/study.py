"""A whole comparison from one TOML file."""

import warnings
from collections.abc import Mapping
from concurrent.futures import Executor
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeElapsedColumn

from bayescaw._comparison.studies.executors import open_executor
from bayescaw._comparison.studies.file import read_study
from bayescaw._comparison.studies.runner import Runner
from bayescaw._comparison.studies.store import Store
from bayescaw._comparison.studies.tables import NAMES, tables
from bayescaw._data.container import RealizedCov
from bayescaw._tools.errors import ConvergenceWarning, count
from bayescaw._tools.writing import write_table

if TYPE_CHECKING:
    from distributed import Client
    from distributed.deploy import Cluster

_TITLES = {"fit": "Fits", "figures": "Tests", "backtest": "Backtests"}


def output_folder(file: str | Path, out: str | Path | None) -> Path:
    """Return where a study writes."""
    return Path("results", Path(file).stem) if out is None else Path(out).expanduser()


def run_study(
    file: str | Path,
    out: str | Path | None,
    data: RealizedCov | str | Path | None,
    reading: Mapping[str, Any],
    workers: int | None,
    executor: Any,
    progressbar: bool,
) -> dict[str, pd.DataFrame]:
    """Do the work of `study`, without its warnings; ``reading`` overrides how data are read."""
    checked, folder = read_study(Path(file).expanduser(), data, reading), output_folder(file, out)
    size, console = len(checked.entries), Console(stderr=True)
    columns = ("{task.description}", BarColumn(), MofNCompleteColumn(), TimeElapsedColumn())
    live = console.is_terminal or console.is_jupyter
    progress = Progress(*columns, console=console, disable=not progressbar)

    def advance(stage: str) -> None:
        progress.advance(bars[stage])
        task = progress.tasks[bars[stage]]
        if progressbar and not live and task.completed % max(size // 10, 1) == 0:
            done = f"{task.completed:.0f}/{size} after {task.elapsed:.0f} s"
            console.print(f"{task.description}: {done}", highlight=False)

    with open_executor(executor, workers, size) as pool, progress, warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # threads share these filters
        runner = Runner(checked, Store(checked, folder / "kept"), advance)
        bars = {s: progress.add_task(_TITLES[s], total=size) for s in ["fit", *runner.later]}
        runner.run(pool)
    found = tables(checked, runner)
    for name in NAMES:
        if name in found:
            write_table(found[name], folder / f"{name}.csv")
        else:  # from an earlier run with other settings
            (folder / f"{name}.csv").unlink(missing_ok=True)
    return found


def warn_of_trouble(found: dict[str, pd.DataFrame]) -> None:
    """Report the models that failed or did not converge."""
    for model, stage, cause in found["failures"].itertuples(index=False):
        warnings.warn(f"{model} failed in its {stage}: {cause}", RuntimeWarning, stacklevel=3)
    unsettled = set()
    for name in {"fits", "ranking"} & set(found):
        unsettled |= set(found[name].query("not converged")["model"])
    if "losses" in found:
        unsettled |= set(found["losses"].query("not_converged > 0")["model"])
    if unsettled:
        warnings.warn(
            f"Some estimates of {count(len(unsettled), 'model')} did not converge. They are kept: "
            "see the columns converged, note and not_converged.",
            ConvergenceWarning,
            stacklevel=3,
        )


def study(
    file: str | Path,
    out: str | Path | None = None,
    *,
    data: RealizedCov | str | Path | None = None,
    workers: int | None = None,
    executor: "Executor | Client | Cluster | str | None" = None,
    progressbar: bool = True,
) -> dict[str, pd.DataFrame]:
    """Fit, test and backtest the grid of models in a TOML file, and write the tables.

    Finished work is kept, so a study that was stopped resumes. Whatever depends on data or
    settings that have changed is done again.

    Parameters
    ----------
    file : str or path
        The study; ``models/studies`` has those of the papers.
    out : str or path, optional
        The folder for the tables and the kept work. By default ``results/`` and the file's name.
    data : RealizedCov or path, optional
        Data in place of those that the file names, or the folder that holds those. By default they
        are looked for beside the file, then in the folder ``BAYESCAW_DATA``.
    workers : int, optional
        Local processes; by default one per core. With more than one, a script must make this call
        under ``if __name__ == "__main__":``.
    executor : optional
        Any ``concurrent.futures.Executor``, or a Dask client, cluster or scheduler address.
    progressbar : bool

    Returns
    -------
    dict of name and pandas.DataFrame
        The tables, each also written as ``NAME.csv``.

    Warns
    -----
    RuntimeWarning
        For each model that failed. The others go on, and the table ``failures`` has the cause.
    ConvergenceWarning
        If some estimates did not converge.
    """
    found = run_study(file, out, data, {}, workers, executor, progressbar)
    warn_of_trouble(found)
    return found
