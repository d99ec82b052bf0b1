"""Reading a study file, and checking it before anything slow begins."""

import inspect
import numbers
import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from bayescaw._api.model import Model
from bayescaw._comparison import confidence_set
from bayescaw._comparison.backtest import Period, target_days
from bayescaw._comparison.losses import LOSSES, RISK_AVERSION, TARGET_RETURN
from bayescaw._comparison.rolling import Estimator, Plan
from bayescaw._comparison.studies.grid import expand, reads, size
from bayescaw._data.container import RealizedCov
from bayescaw._data.names import respell
from bayescaw._readers.examples import example
from bayescaw._readers.read import read
from bayescaw._tools.arguments import hint, integer, one_of
from bayescaw._tools.errors import DataError, warn
from bayescaw._tools.limits import MOST_MODELS
from bayescaw._tools.toml import match_case, match_keys, read_toml

_SECTIONS = ("data", "estimation", "models", "evaluation")
_SAMPLE = ("start", "skip", "init")
_ESTIMATION = ("split", *_SAMPLE, "method", "sampler", "lags", "random_seed")
_PLAN = ("horizons", "refit_every", "window", "paths")
_UTILITY = {"target_return": TARGET_RETURN, "risk_aversion": RISK_AVERSION, "risk_free": 0.0}
_BILLS = "treasury-bills"
_WORDS = ("example", "bad_days", "layout", "date_order", "init", "method", "window")
_MCS: dict[str, Any] = {"block": 25, "reps": 1000, "method": "range"}


class Entry(NamedTuple):
    """A model, and where its sample starts."""

    model: Model
    start: int
    init: str


class Evaluation(NamedTuple):
    """The backtest, and how it is scored."""

    plan: Plan
    losses: list[str]
    periods: dict[str, Period]
    utility: dict[str, Any]
    mcs: dict[str, Any]


@dataclass(frozen=True)
class Study:
    """A checked study. ``sample`` are the days before the split; ``lags`` is for residual tests."""

    data: RealizedCov
    sample: RealizedCov
    entries: dict[str, Entry]
    estimator: Estimator
    lags: int
    evaluation: Evaluation | None

    @property
    def common_start(self) -> int:
        """The first day that every model scores, of those that the data are long enough for."""
        starts = [entry.start for entry in self.entries.values()]
        return max([start for start in starts if start < len(self.sample)], default=0)


@contextmanager
def _place(where: object) -> Iterator[None]:
    """Put the place before any complaint about a setting."""
    try:
        yield
    except (ValueError, TypeError) as error:
        kind = DataError if isinstance(error, DataError) else ValueError
        raise kind(f"{where}: {error}") from None


def _table(value: Any, known: Iterable[str] | None = None) -> dict[str, Any]:
    if not isinstance(value, Mapping):
        raise ValueError(f"a table of settings is needed, not {value!r}")
    if known is None:
        return dict(value)
    table = match_keys(value, known)
    for name in table:
        if name not in known:
            raise ValueError(f"there is no setting {name!r}. {hint(name, known)}")
    return _lowered(table)


def _lowered(settings: dict[str, Any]) -> dict[str, Any]:
    """Put the values that are fixed words in lower case."""
    words = {
        k: v.strip().lower() for k, v in settings.items() if k in _WORDS and isinstance(v, str)
    }
    return settings | words


def _check_size(blocks: Any) -> None:
    if isinstance(blocks, list) and (total := sum(map(size, blocks))) > MOST_MODELS:
        raise ValueError(
            f"the grids give {min(total, 10**30):,} models, and the limit for a study is "
            f"{MOST_MODELS:,}; shorten the lists, or split the study"
        )


def _read_data(section: Any, folders: list[Path], overrides: Mapping[str, Any]) -> RealizedCov:
    known = ["file", "example", *list(inspect.signature(read).parameters)[1:]]
    options = _table(section, known)
    if "example" in options:
        options = _table(options | dict(overrides), ("example", "assets", "first", "last"))
        data, last = example(options["example"]), options.get("last")
        data = data[options.get("first") : (last + 1 or None) if isinstance(last, int) else last]
        return data.select(respell(options.get("assets", data.assets), data.assets))
    if "file" not in options:
        raise ValueError("name the covariances with file = ..., or give them with --data FILE")
    found = [folder for folder in folders if (folder / Path(options["file"]).expanduser()).exists()]
    if not found:
        raise FileNotFoundError(
            f"The study's data, {options['file']}, are not in {' or '.join(map(str, folders))}. "
            "Give their folder, or other data, with --data (data= in Python)."
        )
    for name in {"file", "returns", "market", "covariate", "regressors"} & set(options):
        path = found[0] / Path(options[name]).expanduser()
        if name not in ("market", "covariate") or path.is_file():  # those may name a column
            options[name] = path
    return read(options.pop("file"), **options | dict(overrides))


def _entries(blocks: Any, defaults: dict[str, Any], sample: RealizedCov) -> dict[str, Entry]:
    if not isinstance(blocks, list) or not blocks:
        raise ValueError("a study needs at least one [[models]] table")
    chosen: dict[str, tuple[Model, int | None, str]] = {}
    for number, block in enumerate(blocks, 1):
        with _place(f"[[models]] number {number}"):
            settings = _lowered(match_keys(_table(block), _SAMPLE))
            own = {name: settings.pop(name) for name in _SAMPLE if name in settings}
            where = own if {"start", "skip"} & set(own) else defaults
            if "start" in where and "skip" in where:
                raise ValueError("give start or skip, but not both")
            init = own.get("init", defaults.get("init", "mean"))
            one_of("init", init, ("mean", "observed"))
            for model in expand(settings):
                start = sample._position(where["start"]) if "start" in where else None
                if "skip" in where:
                    start = integer("skip", where["skip"], 0) + model._lags
                if repr(model) in chosen:
                    raise ValueError(f"{model!r} is in the study twice")
                chosen[repr(model)] = (model, start, init)
    lags = [model._lags for model, *_ in chosen.values()]
    common = max([lag for lag in lags if lag < len(sample)], default=0)
    return {
        name: Entry(model, max(common, model._lags) if start is None else start, init)
        for name, (model, start, init) in chosen.items()
    }


def _bill_rates(data: RealizedCov) -> pd.Series:
    """Return the one-month US bill rate of Kenneth French's library, as an annual decimal."""
    from arch.data import frenchdata

    rates = frenchdata.load()["RF"] * 12 / 100
    if data.dates.dtype.kind != "M" or data.dates[-1] >= rates.index[-1] + pd.DateOffset(months=1):
        raise DataError(
            f"risk_free = {_BILLS!r} needs dated data that end by {rates.index[-1]:%B %Y}: give a "
            "number instead"
        )
    return rates


def _evaluation(section: Any, data: RealizedCov, split: Any, estimator: Estimator) -> Evaluation:
    settings = _table(section, (*_PLAN, "losses", "periods", *_UTILITY, "mcs"))
    if split is None:
        raise ValueError("it needs split in [estimation]: the first day to forecast")
    plan = Plan.of(data, split, estimator, **{k: settings[k] for k in _PLAN if k in settings})
    losses = settings.get("losses", ["stein", "frobenius"])
    losses = [losses] if isinstance(losses, str) else losses
    losses = list(dict.fromkeys(match_case(loss, LOSSES) for loss in losses))
    if not losses:
        raise ValueError(f"losses is empty. {hint('', LOSSES)}")
    for loss in losses:
        one_of("loss", loss, LOSSES)
        if loss.startswith("utility") and data.returns is None:
            raise DataError(f"the loss {loss!r} needs daily returns, and the data have none")
        if loss == "log_score" and 1 not in plan.horizons:
            raise ValueError("the log score exists one day ahead only: add 1 to horizons")
    utility = {name: settings.get(name, default) for name, default in _UTILITY.items()}
    if match_case(utility["risk_free"], [_BILLS]) == _BILLS:
        utility["risk_free"] = _bill_rates(data)
    for name, value in utility.items():
        if not isinstance(value, numbers.Real | pd.Series):
            raise ValueError(f"{name} must be a number, not {value!r}")
    mcs = _MCS | _table(settings.get("mcs", {}), _MCS)
    periods = _table(settings.get("periods") or {"all": None})
    for name, period in periods.items():
        with _place(f"period {name!r}"):
            confidence_set.check(len(target_days(data, plan, plan.horizons[-1], period)), **mcs)
    return Evaluation(plan, losses, periods, utility, mcs)


def read_study(
    path: Path, data: RealizedCov | str | Path | None, overrides: Mapping[str, Any]
) -> Study:
    """Read a file. ``data`` replaces its data, or is their folder; ``overrides`` go to `read`."""
    with _place(path):
        document = _table(read_toml(path), _SECTIONS)
        _check_size(document.get("models"))
        asked = set(overrides)
        if isinstance(data, str | Path) and not Path(data).is_dir():
            data = read(data, **overrides)
        if not isinstance(data, RealizedCov):
            usual: list[Any] = [path.parent, *filter(None, [os.environ.get("BAYESCAW_DATA")])]
            folders = [Path(folder) for folder in (usual if data is None else [data])]
            with _place("[data]"):
                data = _read_data(document.get("data", {}), folders, overrides)
            asked |= {name.lower() for name in document.get("data", {})}
        with _place("[estimation]"):
            settings = _table(document.get("estimation", {}), _ESTIMATION)
            split, lags = settings.get("split"), integer("lags", settings.get("lags", 20), 1)
            sample = data if split is None else data[: data._position(split)]
            estimator = Estimator(
                settings.get("method", "fit"),
                {k.lower(): v for k, v in _table(settings.get("sampler", {})).items()},
                settings.get("random_seed", 0),
            )
        entries, evaluation = _entries(document.get("models"), settings, sample), None
        if "evaluation" in document:
            with _place("[evaluation]"):
                evaluation = _evaluation(document["evaluation"], data, split, estimator)
    for series in sorted(asked & {"market", "covariate"}):
        if not reads([entry.model for entry in entries.values()], series):
            warn(f"{path}: no model of the study uses a {series}, so that option has no effect")
    return Study(data, sample, entries, estimator, lags, evaluation)
