"""The ways to learn: the one table from a method's name to its planner and its estimator."""

from __future__ import annotations

import math
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

from .experiment.control import capped
from .experiment.estimate import Estimate, common_findings
from .experiment.findings import Finding
from .experiment.folding import plan_with_folds
from .experiment.options import ProtocolOptions
from .experiment.plan import Plan, Request
from .experiment.process import Process
from .experiment.source import handover_findings, ran_elsewhere
from .model.model import Model, candidates_of, has_channels, is_driven
from .records.record import Record
from .records.signals import flat_for
from .threads import serial_blas

# Of the bound: the expected error from which a plan says that it is weak, and the one that it then suggests.
_WEAK_SHARE = 1 / 3
_FAIR_SHARE = 0.1
_NEAR_LIMIT = 0.7  # of the longest possible time, from which that is what holds the plan back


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
        merges: Whether it can learn from several runs together.
        finds_terms: Whether it takes a model of unknown terms.
        takes_signals: Whether it takes a model that changes with signals, or in time.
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
    merges: bool = False
    finds_terms: bool = False
    takes_signals: bool = False
    takes_control: bool = False
    takes_options: bool = False
    needs_precision: bool = False
    cheaper: tuple[str, ...] = ()

    def plan(self, request: Request, options: ProtocolOptions | None = None) -> Plan:
        """Plan an experiment."""
        planner = self._route(request.process).planner
        if request.control and request.process.thermal:
            raise ValueError(
                "control=True needs an evolution that can be cut into slices, but a Gibbs state does not "
                "evolve in time. Leave control off."
            )
        self.check_model(request.model, thermal=request.process.thermal)
        with serial_blas():
            plan = capped(lambda asked: planner(asked, options or ProtocolOptions()), request)
        return replace(plan, notes=(*self._weak_plan_notes(plan, request), *plan.notes))

    def _weak_plan_notes(self, plan: Plan, request: Request) -> list[str]:
        """Say so if a plan would add little to the bound, and name what would do better."""
        bound, error = request.model.bound, plan.expected_error
        if request.rough or not error > _WEAK_SHARE * bound:
            return []
        ways = [f"method={name!r}" for name in self.cheaper[:1]]
        if not math.isfinite(error):
            return ["This plan cannot determine every coefficient. A model with fewer terms would do better."]
        if request.precision is not None:
            ways.append(f"precision={_FAIR_SHARE * bound:.2g}")
        else:
            least = "at least" if request.process.gates else "about"
            ways.append(
                f"{least} {plan.shots * (error / (_FAIR_SHARE * bound)) ** 2:.2g} shots, for an error of a "
                "tenth of the bound"
            )
        longest = float(plan.settings.times.max())
        if longest * bound < 1 and longest >= _NEAR_LIMIT * min(request.time_limit, request.max_time):
            ways.append("more repeats of the layer" if request.process.in_layers else "a longer max_time")
        if request.process.gates:
            ways.append("fewer gates or better qubits")
        if self.takes_control and not (
            request.control or request.process.thermal or request.process.has_edges
        ):
            ways.append("control=True, where the qubits stay coherent")
        return [
            f"The expected error, {error:.2g}, is over a third of the bound, {bound:.3g}, so this plan adds "
            f"little to what is known. These would do better: {'; '.join(ways)}."
        ]

    def estimate(
        self, record: Record, model: Model, *, seed: int | None = 0, executor: Executor | None = None
    ) -> Estimate:
        """Learn from a record. The estimator's findings are joined by those that hold for every method."""
        if record.parts and not self.merges:
            raise ValueError(
                f"method={self.name!r} estimates slopes from the circuits of a single plan. Several runs "
                "need method='fit'."
            )
        self.check_model(model, thermal=record.process.thermal)
        given, model = model, flat_for(record, model)
        estimator = self._route(record.process).estimator
        own_plan = record.protocol.get("method") == self.name
        with serial_blas():
            estimate = estimator(record, model, own_plan=own_plan, seed=seed, executor=executor)
        estimate = estimate if model is given else replace(estimate, flat=model)
        notes = (Finding("data_note", note) for note in record.notes)
        common = common_findings(estimate, estimate.model or model, record.protocol)
        brought = (
            finding
            for run in record.parts or (record,)
            if ran_elsewhere(run.protocol)
            for finding in handover_findings(estimate.findings, run.process)
        )
        return replace(estimate, findings=(*notes, *estimate.findings, *dict.fromkeys(brought), *common))

    def check_model(self, model: Model, *, thermal: bool) -> None:
        """Refuse a kind of model that the method cannot learn."""
        if is_driven(model) or has_channels(model):
            if thermal:
                raise ValueError(
                    "A Gibbs state has one constant Hamiltonian, so its model takes no signal and no knots."
                )
            if not self.takes_signals:
                raise ValueError(
                    f"method={self.name!r} assumes one constant Hamiltonian. A model with a signal or with "
                    "knots needs method='fit'."
                )
        if candidates_of(model) is None:
            return
        if not self.finds_terms:
            raise ValueError(
                f"method={self.name!r} needs to know the terms. models.unknown works only with method='fit'."
            )
        if thermal:
            raise ValueError(
                "models.unknown can find terms only from an evolution in time. For Gibbs states, give the "
                "terms."
            )

    def _route(self, process: Process) -> Route:
        return self.gibbs() if process.thermal else self.dynamics()


# Each route is imported when it is used, because the light cones load numba, which takes seconds.


def _fit() -> Route:
    from .design.planner import plan_fit
    from .fit.pipeline import Pipeline

    def fit(
        record: Record, model: Model, *, own_plan: bool, seed: int | None, executor: Executor | None
    ) -> Estimate:
        return Pipeline(model, seed, executor).fit(record)

    return Route(lambda request, _: plan_fit(request), fit)


def _gibbs_fit() -> Route:
    route = _fit()
    return route._replace(planner=partial(plan_with_folds, route.planner))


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


FIT = Method(
    name="fit",
    dynamics=_fit,
    gibbs=_gibbs_fit,
    predicts=True,
    merges=True,
    finds_terms=True,
    takes_signals=True,
    takes_control=True,
)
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
