"""What the specifications on the shared recursion have in common."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from bayescaw._data.arguments import one_of
from bayescaw._data.container import RealizedCov
from bayescaw._families.likelihood import Anchor, Likelihood
from bayescaw._families.long_run import read_target
from bayescaw._families.model import Model
from bayescaw._families.recursive.design import DISTS, STRUCTURES, Design
from bayescaw._families.recursive.likelihood import RecursiveLikelihood


class RecursiveModel(Model):
    """A specification that is a `Design`."""

    _LIKELIHOOD = RecursiveLikelihood

    @property
    def _design(self) -> Design:
        raise NotImplementedError

    def _simpler(self) -> list[dict[str, Any]]:
        """List the changes of settings that each give a largest nested model."""
        design = self._design
        changes: list[dict[str, Any]] = []
        if design.structure != "scalar":
            changes.append({"structure": STRUCTURES[STRUCTURES.index(design.structure) - 1]})
        if design.dist in DISTS[1:]:
            changes.append({"dist": "wishart"})
        return changes

    def __post_init__(self) -> None:
        super().__post_init__()
        one_of("structure", self._design.structure, STRUCTURES)
        one_of("dist", getattr(self, "dist", "wishart"), DISTS)
        if not isinstance(self._design.targeting, bool):
            raise ValueError(f"targeting must be True or False, not {self._design.targeting!r}")

    @property
    def _lags(self) -> int:
        design = self._design
        return design.order + (0 if design.long_run is None else design.long_run._lags)

    def _bind(
        self, data: RealizedCov, start: Any = None, init: str = "mean", anchor: Anchor | None = None
    ) -> Likelihood:
        smaller: list[Model] = [replace(self, priors=None, **change) for change in self._simpler()]
        return self._LIKELIHOOD(self, self._design, smaller, data, start, init, anchor)

    def _level(self, params: Mapping[Any, Any]) -> np.ndarray:
        if self._design.targeting:
            return read_target(params["target"])
        long_run = self._design.long_run
        if long_run is not None and (level := long_run._level(params)) is not None:
            return level
        return super()._level(params)

    def _pinned(self, params: Mapping[Any, Any]) -> Anchor:
        if self._design.long_run is not None:
            return self._design.long_run._pinned(params)
        if not self._design.targeting or "target" not in params:
            return {}
        return {"target": read_target(params["target"])}
