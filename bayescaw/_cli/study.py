"""``bayescaw study``: run a grid of models from a TOML file."""

import argparse

from bayescaw._cli.data_options import add_data_options, given_reading_options

HELP = "fit, rank and backtest the models of a study file, and write the tables"


def arguments(parser: argparse.ArgumentParser) -> None:
    """Add the command's options."""
    add = parser.add_argument
    add("file", metavar="FILE", help="the study, as in models/studies/")
    add("-o", "--output", metavar="FOLDER", help="for tables and kept work (default: results/NAME)")
    add("--data", metavar="PATH", help="the folder of the study's data, or a file of other data")
    add("--workers", type=int, metavar="N", help="local processes (default: one per core)")
    add("--dask", metavar="ADDRESS", help="run on the Dask cluster with this scheduler")
    add("--quiet", action="store_true", help="show no progress")
    add_data_options(parser)


def run(args: argparse.Namespace) -> None:
    """Run the study, and show the head of its ranking."""
    from bayescaw._comparison.study import output_folder, run_study, warn_of_trouble
    from bayescaw._comparison.table import as_comparison

    reading = given_reading_options(args)
    tables = run_study(
        args.file, args.output, args.data, reading, args.workers, args.dask, not args.quiet
    )
    warn_of_trouble(tables)
    folder = output_folder(args.file, args.output)
    if list(tables) == ["failures"]:
        raise ValueError(f"every model failed; the causes are in {folder / 'failures.csv'}")
    if "ranking" in tables:
        ranking, fits = (tables[name].set_index("model") for name in ("ranking", "fits"))
        best = ranking.dropna(subset="rank").head(10).assign(distribution=fits.get("distribution"))
        print(f"On the days that all models score:\n{as_comparison(best)}\n")
    print(f"Wrote {', '.join(f'{name}.csv' for name in tables)} to {folder}")
