"""How the commands show results."""

import textwrap
from pathlib import Path

import pandas as pd

from bayescaw._api.result import Result
from bayescaw._forecasting.forecast import Forecast
from bayescaw._tools.writing import atomic_path

MOST_ASSETS_TESTED = 30


def show_result(result: Result) -> None:
    """Print the summary, the residual tests and whether the model is stationary."""
    print(result.summary())
    if len(result.data.assets) > MOST_ASSETS_TESTED:
        print("Residual tests of so many assets are slow: call diagnostics() in Python.\n")
        return
    try:
        tests = result.diagnostics().dropna(axis=1)
        table = tests.agg(["min", "median"]).to_string(float_format="{:.3f}".format)
        print(f"\nResidual tests with 20 lags, p-values over {len(tests)} entries:\n{table}")
    except ValueError as error:
        print(f"\nNo residual tests: {error}")
    if result._estimate.forecaster.linear_form(result._estimate.thetas[0]) is not None:
        moments = result.moments(lags=0)
        print("", *moments._verdicts(), *moments.notes, sep="\n")
    print()


def show_forecast(forecast: Forecast) -> None:
    """Print each step's volatilities with their bands."""
    rows = forecast.summary()
    cells = [f"{r.volatility:#.3g} [{r.lower:#.3g}, {r.upper:#.3g}]" for r in rows.itertuples()]
    table = pd.Series(cells, rows.index).unstack(sort=False)
    print(f"{forecast._title}\nVolatility [90% band]\n{table.to_string(line_width=120)}\n")
    print(*(textwrap.fill(note, 100) for note in forecast.notes), sep="\n")


def save_plot(path: str | Path, name: str, *args: object, **options: object) -> None:
    """Write the figure that a function of ``bayescaw.plots`` draws."""
    import matplotlib

    matplotlib.use("Agg")
    import matplotlib.pyplot as plt

    from bayescaw import plots

    figure = getattr(plots, name)(*args, **options)
    with atomic_path(path) as temporary:
        figure.savefig(temporary, dpi=130)
    plt.close(figure)
