"""``bayescaw demo``."""

import argparse
import sys
from pathlib import Path

HELP = "sample and forecast on example data; write a fan chart and a report"


def arguments(parser: argparse.ArgumentParser) -> None:
    """Add the command's options."""
    add = parser.add_argument
    add("-o", "--output", default="demo-output", metavar="FOLDER", help="default: demo-output")
    add(
        "--example",
        choices=["indices", "simulated"],
        default="indices",
        help="real ten-day covariances of two indices and oil (default), or simulated daily ones",
    )


def run(args: argparse.Namespace) -> None:
    """Run the main job from end to end."""
    import bayescaw as bc
    from bayescaw._cli.printing import save_plot, show_forecast, show_result

    folder = Path(args.output)
    folder.mkdir(parents=True, exist_ok=True)
    data, model = bc.example(args.example), bc.LogCAW()
    about = {"indices": "Real data; each 'day' below is ten trading days", "simulated": "Simulated"}
    print(f"{about[args.example]}: {data!r}\n")
    posterior = model.sample(data, random_seed=0, progressbar=sys.stderr.isatty())
    show_result(posterior)
    forecast = posterior.forecast(10, random_seed=0)
    show_forecast(forecast)
    test = bc.backtest({repr(m): m for m in (model, bc.CAW(), bc.EWMA())}, data, len(data) // 2)
    print("\nMean losses of forecasts of the second half, after one fit to the first:")
    print(test.summary()[["stein", "frobenius_norm"]].round(3).rename_axis(None).to_string())
    print("For your own matrices: bayescaw forecast FILE --model logcaw")
    save_plot(folder / "forecast.png", "forecast", forecast, data)
    posterior.report(folder / "report.html")
    print(f"\nWrote {folder / 'forecast.png'} and {folder / 'report.html'}")
