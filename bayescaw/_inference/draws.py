"""Posterior draws, with their groups for ArviZ."""

from dataclasses import dataclass, replace
from functools import singledispatch
from typing import Self, override

import numpy as np
import pandas as pd
import xarray as xr

from bayescaw import __version__
from bayescaw._base.arrays import Array
from bayescaw._inference.convergence import DIAGNOSIS_LINES, entries, mixing
from bayescaw._inference.estimate import Estimate
from bayescaw._inference.robust import Sandwich, sampled_terms
from bayescaw._inference.search_plan import plan_for
from bayescaw._inference.summary import Summary
from bayescaw._model.forecaster import Forecaster
from bayescaw._model.likelihood import joint_of, parts_of

PARTS = "log_likelihood_of_parts"  # the group in which robust draws keep `Draws.of_parts`


@singledispatch
def constants(forecaster: Forecaster) -> xr.Dataset:
    """Return what is not sampled, but `fix` needs beside a draw. A pool registers its own."""
    return xr.Dataset()


def parameter_draws(forecaster: Forecaster, posterior: xr.Dataset, align: bool) -> Array:
    """Return the vectors ``(chain, draw, size)``; ``align`` gives all chains the same signs."""
    thetas = forecaster.space.from_draws(posterior)
    if not align:
        return thetas
    plan = plan_for(joint_of(forecaster, "use its sample"))
    return plan.align(thetas, plan.align(thetas[0, -1]))


def with_parameters(forecaster: Forecaster, posterior: xr.Dataset, thetas: Array) -> xr.Dataset:
    """Return the draws of these vectors, followed by those of every other variable."""
    ours = forecaster.space.draws(
        thetas.reshape(posterior.sizes["chain"], posterior.sizes["draw"], -1)
    )
    others = posterior.drop_vars(ours.data_vars).drop_vars(["chain", "draw"], errors="ignore")
    return ours.merge(
        others.rename(
            {d: f"{d}'" for d in others.dims if d in ours.coords and d not in ("chain", "draw")}
        )
    )


def as_tree(forecaster: Forecaster, groups: dict[str, xr.Dataset]) -> xr.DataTree:
    """Join groups for ArviZ. Their attributes hold no time, so that a seed fixes all of them."""
    attrs = {
        "inference_library": "bayescaw",
        "inference_library_version": __version__,
        "model": repr(forecaster.model),
    }
    groups = {name: group.assign_attrs(attrs | group.attrs) for name, group in groups.items()}
    if "maxdepth_reached" in (stats := groups.get("sample_stats", xr.Dataset())):  # nutpie's name
        groups["sample_stats"] = stats.assign(reached_max_treedepth=stats["maxdepth_reached"])
    return xr.DataTree.from_dict(groups)


@dataclass(frozen=True, eq=False, repr=False)
class Draws(Estimate[Forecaster]):
    """A posterior. Its ``loglik`` is that of the maximum likelihood."""

    idata: xr.DataTree
    users_model: bool = False  # whether the draws come from a PyMC model that we do not have

    @classmethod
    def of(
        cls,
        forecaster: Forecaster,
        groups: dict[str, xr.Dataset],
        loglik: float,
        converged: bool,
        notes: tuple[str, ...],
        users_model: bool = False,
        terms: Array | None = None,
    ) -> Self:
        """Assemble the result of ArviZ's groups, and add the days and their log-likelihoods."""
        data, posterior = forecaster.scored.data, groups["posterior"]
        thetas = parameter_draws(forecaster, posterior, users_model)
        terms = forecaster.pointwise(thetas) if terms is None else terms
        first, *others = names = forecaster.variables
        by_name = {name: forecaster.only(name).pointwise(thetas) for name in others}
        by_name = {first: terms - sum(by_name.values()) if others else terms} | by_name
        forecaster.release()
        time = {"time": ("time", data.dates[forecaster.start :])}
        chains = {"chain": posterior["chain"], "draw": posterior["draw"]}
        series = {"R": (("asset", "asset_2"), data.values), "returns": (("asset",), data.returns)}
        observed = {
            name: (("time", *series[name][0]), np.asarray(series[name][1])[forecaster.start :])
            for name in names
        }
        assets = dict.fromkeys(series[first][0], data.assets)
        daily = {
            "log_likelihood": xr.Dataset(
                {name: ((*chains, "time"), x) for name, x in by_name.items()}, chains | time
            ),
            "observed_data": xr.Dataset(observed, time | assets),
        }
        for group, added in daily.items():
            rest = groups.get(group, xr.Dataset())
            rest = rest.drop_vars([*names, *added.coords], errors="ignore")
            groups = groups | {group: rest.merge(added)}
        flat, idata = thetas.reshape(-1, thetas.shape[-1]), as_tree(forecaster, groups)
        found = cls(forecaster, flat, float(loglik), converged, notes, idata, users_model)
        return found.completed()

    def completed(self) -> Self:
        """Add what ``fix`` and ``az.psense`` need, and files of earlier releases lack.

        The log-prior is known only of our own exact draws.
        """
        model, groups = self.forecaster.scored, {k: x.to_dataset() for k, x in self.idata.items()}
        posterior = groups["posterior"]
        chains = {dim: posterior[dim].values for dim in ("chain", "draw")}
        groups["posterior"] = posterior.assign(constants(model).expand_dims(chains).copy(deep=True))
        if "log_prior" not in groups and not self.users_model and not self.is_robust:
            from bayescaw._inference.log_prior import log_prior  # scipy.stats is slow to import

            groups["log_prior"] = log_prior(model.space, self.forecaster.priors, posterior)
        return replace(self, idata=as_tree(self.forecaster, groups))

    @property
    @override
    def is_given(self) -> bool:
        return self.users_model

    @property
    def is_robust(self) -> bool:
        """Whether `robust` has widened the draws."""
        return "adjustment" in self.idata["posterior"].attrs

    @property
    def terms(self) -> Array:
        """The exact draws' daily log-densities, ``(draws, nobs)``."""
        first, *others = (
            np.asarray(self.idata["log_likelihood"][name]) for name in self.forecaster.variables
        )
        return sum(others, first).reshape(len(self.thetas), -1)

    def of_parts(self) -> xr.Dataset | None:
        """Return the daily log-densities that the exact draws came from, if they are not `terms`.

        A pool's members are sampled apart, each by its own likelihood. This is the sum of those.
        """
        if PARTS in self.idata:
            return self.idata[PARTS].to_dataset()
        forecaster = self.forecaster
        terms = self.idata["log_likelihood"].to_dataset()[forecaster.observes]
        if len(forecaster.parts(self.thetas[:1])) == 1:
            return None
        if self.is_robust:
            raise ValueError(
                "This robust posterior was saved without its members' log-likelihoods, which "
                "leave-one-out needs: use the exact posterior, or sample again"
            )
        total = sum(own for *_, own in sampled_terms(forecaster, self.thetas, self.terms))
        return xr.Dataset({terms.name: terms.copy(data=np.reshape(total, terms.shape))})

    @override
    def all_notes(self) -> tuple[str, ...]:
        notes = super().all_notes()
        if self.is_robust or not Sandwich.is_possible(self.thetas):
            return notes
        verdict = Sandwich(self.forecaster, self.thetas, self.terms).verdict()
        return (*notes[:DIAGNOSIS_LINES], verdict, *notes[DIAGNOSIS_LINES:])

    def as_reported(self) -> Self:
        """Return the robust draws if the likelihood is a composite, which counts each day often."""
        parts = parts_of(self.forecaster, self.thetas[:1]).values()
        return self.robust() if any(part.bound.composite for part, _ in parts) else self

    def robust(self) -> Self:
        """Return the draws with the sandwich covariance; see `Posterior.robust`."""
        forecaster, exact = self.forecaster, self.idata["posterior"].to_dataset()
        if self.is_robust:
            return self
        if not Sandwich.is_possible(self.thetas):
            raise ValueError(
                f"{len(self.thetas)} draws cannot show the covariance of {forecaster.space.size} "
                "parameters: they must vary, and be at least 50 more than twice as many"
            )
        thetas, notes = Sandwich(forecaster, self.thetas, self.terms).draws()
        draws = forecaster.space.draws(
            thetas.reshape(exact.sizes["chain"], exact.sizes["draw"], -1)
        )
        draws = draws.assign_coords(chain=exact["chain"], draw=exact["draw"])
        held = constants(forecaster.scored)
        if others := [str(name) for name in exact.data_vars if name not in (*draws, *held)]:
            notes.append(f"Only the exact posterior has {', '.join(others)}.")
        thetas = parameter_draws(forecaster, draws, self.users_model).reshape(thetas.shape)
        first = float(forecaster.pointwise(thetas[0]).sum())  # by which `load` knows the model
        draws.attrs = {"adjustment": "open-faced sandwich", "first_draw_loglik": first}
        kept = ("sample_stats", "log_likelihood", "log_prior", "observed_data", "prior")
        groups = {name: self.idata[name].to_dataset() for name in kept if name in self.idata}
        for name in groups.keys() & {"log_likelihood", "log_prior"}:
            groups[name] = groups[name].assign_attrs(of="the exact draws")
        if (of_parts := self.of_parts()) is not None:
            groups[PARTS] = of_parts
        idata = as_tree(forecaster, {"posterior": draws} | groups)
        return replace(self, thetas=thetas, notes=(*self.notes, *notes), idata=idata).completed()

    @override
    def summary(self) -> Summary:
        held = constants(self.forecaster.scored)
        posterior = self.idata["posterior"].to_dataset().drop_vars(held.data_vars)
        labels, draws = entries(with_parameters(self.forecaster, posterior, self.thetas))
        values, sizes = draws.reshape(-1, len(labels)), posterior.sizes
        low, high = np.quantile(values, [0.05, 0.95], axis=0)
        columns = {"mean": values.mean(0), "sd": values.std(0, ddof=1), "5%": low, "95%": high}
        table = pd.DataFrame(columns, index=labels).join(mixing(labels, draws))
        facts = self.facts()
        facts["Log-likelihood"] += " at its maximum"
        priors = {f"Prior of {name}": str(prior) for name, prior in self.forecaster.priors.items()}
        yours = "those of your PyMC model"
        if "log_prior" not in self.idata:
            yours += "; az.psense needs pm.stats.compute_log_prior before from_idata"
        facts |= {"Priors": yours} if self.users_model else priors
        how = "your draws" if self.users_model else "NUTS"
        how += ", robust" * self.is_robust
        title = (
            f"{self.forecaster.model!r}, {how}, {sizes['chain']} chains of {sizes['draw']} draws"
        )
        return Summary(title, facts, table, self.all_notes())
