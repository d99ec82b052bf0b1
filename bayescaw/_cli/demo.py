"""``bayescaw demo``."""

import argparse
import sys
import textwrap
from pathlib import Path

HELP = "sample and forecast on example data; write a fan chart and a report"
_ABOUT = {
    "daily": "Real data: each matrix comes from one day's open, high, low and close.",
    "indices": "Real data: each 'day' below is ten trading days.",
    "simulated": "Simulated data.",
}


def arguments(parser: argparse.ArgumentParser) -> None:
    """Add the command's options."""
    add = parser.add_argument
    add("-o", "--output", default="demo-output", metavar="FOLDER", help="default: demo-output")
    add(
        "--example",
        choices=list(_ABOUT),
        default="daily",
        help="two real stock indices by the day (default), those and oil by ten days, or simulated",
    )


def run(args: argparse.Namespace) -> None:
    """Run the main job from end to end."""
    import bayescaw as bc
    from bayescaw._cli.printing import save_plot, show_forecast

    folder = Path(args.output)
    folder.mkdir(parents=True, exist_ok=True)
    data, model = bc.example(args.example), bc.LogCAW()
    print(f"{_ABOUT[args.example]}\n{data!r}\n")

    print("1. Sampling the posterior of LogCAW, the recommended model.", flush=True)
    posterior = model.sample(data, random_seed=0, progressbar=sys.stderr.isatty())
    print(*(textwrap.fill(note, 100) for note in posterior.summary().notes), sep="\n")

    print("\n2. ", end="")
    forecast = posterior.forecast(10, random_seed=0)
    show_forecast(forecast)

    print("\n3. Forecast errors on the second half of the days, after a fit to the first half.")
    models = {"LogCAW": model, "classic CAW": bc.CAW(), "moving average": bc.EWMA()}
    losses = bc.backtest(models, data, len(data) // 2).summary()["stein"]
    print(losses.round(3).rename_axis(None).to_string())
    print("The error is Stein's loss, for which lower is better.")

    save_plot(folder / "forecast.png", "forecast", forecast, data)
    posterior.report(folder / "report.html")
    print(f"\nWrote {folder / 'forecast.png'} and {folder / 'report.html'}")
    print("For your own matrices: bayescaw forecast FILE --model logcaw")
