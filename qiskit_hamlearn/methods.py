"""The ways to learn: the one table from a method's name to its planner and its estimator."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

from .experiment.control import capped
from .experiment.estimate import Estimate, common_warnings
from .experiment.folding import plan_with_folds
from .experiment.options import ProtocolOptions
from .experiment.plan import Plan, Request
from .experiment.process import Process
from .model.model import Model
from .records.record import Record
from .threads import serial_blas


class Route(NamedTuple):
    """A planner, and the estimator that reads its records.

    The estimator takes a record and a model, and the keywords `own_plan` (whether this method planned
    the record), `seed` and `executor`.
    """

    planner: Callable[[Request, ProtocolOptions], Plan]
    estimator: Callable[..., Estimate]


@dataclass(frozen=True, kw_only=True)
class Method:
    """A way to learn, and what it can do.

    Attributes:
        dynamics, gibbs: Load its route for time evolution, and for Gibbs states.
        reads_slopes: Whether it needs a signal that is smooth in time, down to time 0.
        predicts: Whether its result gives the dynamics at any time.
        takes_control: Whether it can put gates between slices of the evolution.
        takes_options: Whether `ProtocolOptions` act on it.
        needs_precision: Whether it has no default number of shots.
        cheaper: The methods that reach the same error with far fewer shots.
    """

    name: str
    dynamics: Callable[[], Route]
    gibbs: Callable[[], Route]
    reads_slopes: bool = False
    predicts: bool = False
    takes_control: bool = False
    takes_options: bool = False
    needs_precision: bool = False
    cheaper: tuple[str, ...] = ()

    def plan(self, request: Request, options: ProtocolOptions | None = None) -> Plan:
        """Plan an experiment."""
        planner = self._route(request.process).planner
        if request.control and request.process.thermal:
            raise ValueError(
                "control=True needs an evolution that runs in slices, and a Gibbs state has none. "
                "Leave control off."
            )
        with serial_blas():
            return capped(lambda asked: planner(asked, options or ProtocolOptions()), request)

    def estimate(
        self, record: Record, model: Model, *, seed: int | None = 0, executor: Executor | None = None
    ) -> Estimate:
        """Learn from a record. The estimator's warnings are joined by those that hold for every method."""
        estimator = self._route(record.process).estimator
        own_plan = record.protocol.get("method") == self.name
        with serial_blas():
            estimate = estimator(record, model, own_plan=own_plan, seed=seed, executor=executor)
        warnings = (*record.notes, *estimate.warnings, *common_warnings(estimate, model))
        return replace(estimate, warnings=warnings)

    def _route(self, process: Process) -> Route:
        return self.gibbs() if process.thermal else self.dynamics()


# Each route is imported when it is used, because the light cones load numba, which takes seconds.


def _fit() -> Route:
    from .design.designs.control.design import plan_control
    from .design.designs.layer_noise.design import plan_layer_noise
    from .design.planner import plan_fit
    from .fit.pipeline import fit

    def plan(request: Request, _: ProtocolOptions) -> Plan:
        return plan_layer_noise(request) or (plan_control if request.control else plan_fit)(request)

    return Route(plan, _without("own_plan", fit))


def _gibbs_fit() -> Route:
    from .design.designs.thermal import plan_gibbs_fit
    from .fit.checks.gibbs_preparation import fit_gibbs

    planner = partial(plan_with_folds, lambda request, _: plan_gibbs_fit(request))
    return Route(planner, _without("own_plan", fit_gibbs))


def _chebyshev() -> Route:
    from .slopes.dynamics.chebyshev import plan_chebyshev
    from .slopes.dynamics.estimator import estimate_chebyshev

    def guide(record: Record, model: Model) -> Estimate:
        return _fit().estimator(record, model, own_plan=False, seed=0, executor=None)

    return Route(plan_chebyshev, _without("executor", partial(estimate_chebyshev, guide=guide)))


def _gibbs_chebyshev() -> Route:
    from .slopes.gibbs.chebyshev import plan_gibbs_chebyshev
    from .slopes.gibbs.estimator import estimate_gibbs_chebyshev

    return Route(
        partial(plan_with_folds, plan_gibbs_chebyshev), _without("executor", estimate_gibbs_chebyshev)
    )


def _guaranteed() -> Route:
    from .slopes.dynamics.estimator import estimate_guaranteed
    from .slopes.dynamics.guaranteed import plan_guaranteed

    return Route(plan_guaranteed, _without("executor", estimate_guaranteed))


def _gibbs_guaranteed() -> Route:
    from .slopes.gibbs.estimator import estimate_gibbs_guaranteed
    from .slopes.gibbs.guaranteed import plan_gibbs_guaranteed

    return Route(plan_gibbs_guaranteed, _without("executor", estimate_gibbs_guaranteed))


def _without(keyword: str, estimator: Callable[..., Estimate]) -> Callable[..., Estimate]:
    """Adapt an estimator that has no use for one of a route's keywords."""

    def adapted(record: Record, model: Model, **keywords: object) -> Estimate:
        del keywords[keyword]
        return estimator(record, model, **keywords)

    return adapted


FIT = Method(name="fit", dynamics=_fit, gibbs=_gibbs_fit, predicts=True, takes_control=True)
CHEBYSHEV = Method(
    name="chebyshev",
    dynamics=_chebyshev,
    gibbs=_gibbs_chebyshev,
    reads_slopes=True,
    takes_options=True,
    cheaper=(FIT.name,),
)
GUARANTEED = Method(
    name="guaranteed",
    dynamics=_guaranteed,
    gibbs=_gibbs_guaranteed,
    reads_slopes=True,
    takes_options=True,
    needs_precision=True,
    cheaper=(FIT.name, CHEBYSHEV.name),
)
METHODS = {method.name: method for method in (FIT, CHEBYSHEV, GUARANTEED)}


def method_named(name: str) -> Method:
    """Look a method up, and refuse an unknown one."""
    if not isinstance(name, str) or name not in METHODS:
        raise ValueError(f"Unknown method {name!r}. Choose from {', '.join(map(repr, METHODS))}.")
    return METHODS[name]


def planned_method(record: Record) -> Method:
    """Return the method that a record was planned for. Data from elsewhere go to the fit."""
    return method_named(record.protocol.get("method", FIT.name))
