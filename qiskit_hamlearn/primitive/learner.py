"""The primitive."""

from __future__ import annotations

import os
import secrets
from collections.abc import Iterable, Sequence
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from qiskit.primitives import BaseSamplerV2
from qiskit.transpiler import PassManager, Target

from ..evolutions.base import Evolution
from ..evolutions.custom import CallableEvolution, as_continuous
from ..evolutions.gibbs import GibbsStates
from ..execution import samplers
from ..execution.capacity import check_capacity
from ..execution.experiment import Experiment, prepare, unbuilt
from ..execution.manifest import Saved
from ..execution.matching import check_model
from ..execution.native import recounted, with_gates
from ..execution.rehearsal import rehearsed_device
from ..execution.resume import resume
from ..execution.runner import Runner, check_missing
from ..execution.service.account import billing_notes, check_new_run
from ..execution.store import Store
from ..experiment.options import ProtocolOptions
from ..experiment.plan import Plan
from ..methods import method_named
from ..model.flat import flattened
from ..model.model import Model
from ..model.priors import DevicePriors, checked_priors
from ..records.record import Record
from ..threads import coerce_executor
from .analysis import analyze
from .inputs import (
    MAX_SHOTS,
    Budget,
    check_shot_limit,
    coerce_adaptive,
    coerce_budget,
    coerce_control,
    coerce_max_time,
    coerce_previous,
    coerce_pub,
    coerce_pubs,
    coerce_seed,
    coerce_shots,
)
from .job import LearningJob
from .problem import Problem, bind, choose_backend, choose_device

if TYPE_CHECKING:
    from .rounds.tracks import Rounds

Pub = tuple[Any, Model]


class HamiltonianLearner:
    """Learns the coefficients of a model from a black-box evolution, through any Sampler.

    Args:
        sampler: Runs the circuits. Without one the learner only plans, for gates that may be noisy.
        backend: The device to compile for. By default that of the evolution, or the one whose target or
            noise the sampler holds. With none, only gates that the sampler lacks are rewritten.
        method: "fit", "chebyshev" or "guaranteed".
        control: Whether one-qubit gates may stand between slices of the evolution. The error then falls as
            1/time, for as long as the qubits stay coherent.
        adaptive: Whether to learn in a few rounds, each planned from the shots before it. The model's bound
            is then only a guess.
        max_time: The most evolution time in one circuit. With `control`, the cycles are repeated up to it.
        seed: Of the plan. Shot noise has the sampler's seed.
        store: A folder that keeps the run, so that the same call goes on where it stopped.
        options: Switches of the paper's protocol, for "chebyshev" and "guaranteed".
        max_shots: `run` refuses a PUB whose plan takes more. Rounds for a precision stop there.
        pass_manager: Compiles the circuits, in place of the default translation.
        layout: The physical qubit for each qubit of the evolution.
        executor: An executor or a Dask client, where the fit evaluates its light cones.
        priors: The usual sizes of the device's flaws, for the plan and the fit. By default a transmon's.
    """

    def __init__(
        self,
        sampler: BaseSamplerV2 | None = None,
        *,
        backend: Any = None,
        method: str = "fit",
        control: bool = False,
        adaptive: bool = False,
        max_time: float | None = None,
        seed: int | None = None,
        store: str | os.PathLike[str] | None = None,
        options: ProtocolOptions | None = None,
        max_shots: int = MAX_SHOTS,
        pass_manager: PassManager | None = None,
        layout: Sequence[int] | None = None,
        executor: Executor | None = None,
        priors: DevicePriors | None = None,
    ) -> None:
        self._method = method_named(method)
        if sampler is not None and not samplers.is_sampler(sampler):
            raise TypeError(f"sampler must be a BaseSamplerV2, such as AerMPSSampler(). Got {sampler!r}.")
        if backend is not None and not isinstance(getattr(backend, "target", None), Target):
            raise TypeError(f"backend must be a BackendV2, such as service.backend(name). Got {backend!r}.")
        if options is not None and not isinstance(options, ProtocolOptions):
            raise TypeError(f"options must be a ProtocolOptions. Got {options!r}.")
        if not self._method.takes_options and options not in (None, ProtocolOptions()):
            raise ValueError("options apply to method='chebyshev' and 'guaranteed'. The fit takes none.")
        if pass_manager is not None and not isinstance(pass_manager, PassManager):
            raise TypeError(f"pass_manager must be a PassManager. Got {pass_manager!r}.")
        self._sampler, self._backend, self._priors = sampler, backend, checked_priors(priors)
        self._given_priors = priors  # They replace those of a stored run.
        self._options, self._executor = options or ProtocolOptions(), coerce_executor(executor)
        self._control = coerce_control(control, self._method)
        self._adaptive = coerce_adaptive(adaptive, self._method)
        self._max_time = coerce_max_time(max_time)
        self._pass_manager, self._layout = pass_manager, layout
        self._max_shots = coerce_shots(max_shots, "max_shots")
        self._folder = None if store is None else Path(store).expanduser().absolute()
        self._given_seed = coerce_seed(seed)
        # Drawn once, so that `run` takes the very plan that `plan` showed.
        self._seed = secrets.randbits(63) if self._given_seed is None else self._given_seed
        self._last: tuple[tuple[Any, ...], Plan] | None = None

    def plan(
        self,
        pub: Pub,
        *,
        shots: int | None = None,
        precision: float | None = None,
        failure_probability: float = 0.05,
        previous: Any = None,
    ) -> Plan:
        """Return what `run` would do for one PUB `(evolution, model)`. No shot is taken.

        In rounds that is the first one, with the most that all may cost.
        """
        budget = coerce_budget(shots, precision, failure_probability, self._method)
        problem = self._problem(*coerce_pub(pub), budget, *coerce_previous(previous, 1, self._method))
        stored = Store(self._folder).saved if self._folder else []
        saved = next((s for s in stored if not s.differences(self._identity(problem))), None)
        if problem.adaptive or problem.previous:
            plan = self._rounds([problem]).first_plan(saved)
            return replace(plan, notes=(*plan.notes, *billing_notes(self._sampler)))
        if saved and saved.imprint.differences(self._prepare(problem, self._plan(problem, saved), saved)):
            saved = None
        plan = self._plan(problem, saved)
        if problem.device is None and not isinstance(plan.evolution, CallableEvolution):
            return unbuilt(plan, self._sampler)
        plan = self._prepare(problem, plan, saved).plan
        return replace(plan, notes=(*plan.notes, *billing_notes(self._sampler)))

    def run(
        self,
        pubs: Iterable[Pub],
        *,
        shots: int | None = None,
        precision: float | None = None,
        failure_probability: float = 0.05,
        missing: str | None = None,
        previous: Any = None,
    ) -> LearningJob:
        """Check everything, and then start learning each PUB `(evolution, model)`.

        Rounds within a Batch or a Session need it open, so there the call returns only after the last.

        Args:
            pubs: A list of them, even for one.
            shots: The total for each PUB, never exceeded. 100,000 if no precision is given either.
            precision: The largest absolute error wanted over all coefficients.
            failure_probability: How often the largest error may pass `precision`.
            missing: For a stored run that lacks shots. "skip" takes no new one, and analyses the rest.
                "buy" also pays again for results that IBM's service has lost.
            previous: An earlier result or record for each PUB. The new shots are planned from it, and the
                result holds all. `shots` counts the new ones, and `precision` is that of all together.
        """
        if self._sampler is None:
            raise TypeError(
                "This learner has no sampler, so it can only plan. Give it one, such as AerMPSSampler(), or "
                "run plan.circuits yourself and give their counts to plan.record."
            )
        budget = coerce_budget(shots, precision, failure_probability, self._method)
        listed = coerce_pubs(pubs)
        earlier = coerce_previous(previous, len(listed), self._method)
        problems = [self._problem(*pub, budget, own) for pub, own in zip(listed, earlier, strict=True)]
        samplers.check_options(self._sampler)
        store = None if self._folder is None else Store(self._folder)
        check_missing(missing, store)
        identities = [self._identity(problem) for problem in problems] if store else []
        if store is not None:
            store.check_identities(identities)
        stored: Sequence[Saved | None] = (store and store.saved) or [None] * len(problems)
        rounds = self._rounds(problems) if self._adaptive or any(earlier) else None
        experiments = rounds.first(stored) if rounds else list(map(self._experiment, problems, stored))
        if not experiments:  # The earlier shots are precise enough.
            store = None
        elif not (store and store.saved):
            self._check_new(rounds.in_all(experiments) if rounds else experiments)
        if store is not None:
            store.open([identity | {"seed": self._seed} for identity in identities], experiments)
        try:
            job = self._start(experiments, rounds, store, missing)
        except BaseException:
            if store is not None:
                store.close()
            raise
        if self._adaptive and samplers.mode_of(self._sampler) is not None:
            # Its `with` block would close it before the later rounds. `result` raises any error again.
            with suppress(Exception):
                job.result()
        return job

    def _start(
        self, experiments: list[Experiment], rounds: Rounds | None, store: Store | None, missing: str | None
    ) -> LearningJob:
        if rounds is not None:
            campaign = rounds.started(experiments, self._check_new, store, missing)
            return LearningJob(campaign, campaign.result_of)
        runner = Runner(experiments, self._sampler, store, missing)
        runner.start()
        return LearningJob(runner, partial(analyze, executor=self._executor, priors=self._given_priors))

    def _rounds(self, problems: list[Problem]) -> Rounds:
        from .rounds.tracks import Rounds  # It loads the planner's kernels.

        fit = partial(analyze, method="fit", executor=self._executor, priors=self._given_priors)
        return Rounds(problems, self._sampler, self._max_shots, fit, self._experiment, self._prepare)

    def _check_new(self, experiments: list[Experiment]) -> None:
        # A wrapper may change circuits before it hands them on, so it is checked only once a job has failed.
        for experiment in experiments if samplers.core(self._sampler) is self._sampler else ():
            check_capacity(experiment.circuits.values(), self._sampler)
        check_new_run(experiments, self._sampler)

    def _problem(
        self, evolution: Evolution, model: Model, budget: Budget, previous: Record | None
    ) -> Problem:
        self._method.check_model(model, thermal=isinstance(evolution, GibbsStates))
        model = flattened(model)
        named = choose_backend(self._backend, evolution, self._sampler)
        backend = rehearsed_device(self._sampler, evolution) if named is None else named
        problem = replace(self._problem_on(backend, evolution, model, budget), previous=previous)
        stored = Store(self._folder).saved if self._folder else []
        if (
            stored
            and previous is None
            and all(saved.differences(self._identity(problem)) for saved in stored)
        ):
            # Release 0.1.0 took no device from a local sampler, and every circuit for continuous time.
            older = problem
            if self._layout is None and self._pass_manager is None:
                older = self._problem_on(named, evolution, model, budget)
            older = replace(older, evolution=as_continuous(older.evolution))
            if not all(saved.differences(self._identity(older)) for saved in stored):
                return older
        return problem

    def _problem_on(self, backend: Any, box: Evolution, model: Model, budget: Budget) -> Problem:
        evolution = bind(box, model, self._method, backend)
        device = choose_device(backend, evolution, self._pass_manager, self._layout)
        if device is not None:
            check_model(model, evolution, backend, device.layout)
        else:  # A twin takes a circuit's qubit i for its own qubit i.
            twin = samplers.imitated(self._sampler)
            check_model(model, evolution, twin, None if twin is None else range(model.num_qubits))
        return Problem(
            evolution,
            model,
            budget,
            self._method,
            self._options,
            device,
            self._control,
            self._max_time,
            box,
            self._adaptive,
        )

    def _identity(self, problem: Problem) -> dict[str, Any]:
        on_service = samplers.service_of(self._sampler) is not None
        return problem.identity() | {"seed": self._given_seed, "service": on_service}

    def _plan(self, problem: Problem, saved: Saved | None) -> Plan:
        if saved is not None:
            gates = saved.fields["process"].gates
            return replace(problem, evolution=problem.evolution.made_of(gates)).refined(saved.plan)
        evolution = problem.evolution
        if evolution.gates is None:  # A later round keeps those of the first.
            evolution = with_gates(evolution, problem.model, self._sampler, problem.device)
        problem = replace(problem, evolution=evolution)
        cost = samplers.circuit_cost(self._sampler)
        key = (*problem.key(), cost)
        # `plan` is usually followed by `run`, and planning a large fit takes seconds.
        if (last := self._last) is None or last[0] != key:
            self._last = last = key, problem.plan(circuit_cost=cost, seed=self._seed, priors=self._priors)
        plan = last[1]
        evolution = recounted(evolution, plan.settings, self._sampler, problem.device)
        return replace(problem, evolution=evolution).refined(plan)

    def _experiment(self, problem: Problem, saved: Saved | None) -> Experiment:
        check = partial(
            check_shot_limit, limit=self._max_shots, method=self._method, num_qubits=problem.model.num_qubits
        )
        check(problem.budget.shots or 0)
        plan = self._plan(problem, saved)
        check(plan.shots)
        return self._prepare(problem, plan, saved)

    def _prepare(self, problem: Problem, plan: Plan, saved: Saved | None) -> Experiment:
        if saved is None:
            experiment = prepare(plan, self._sampler, problem.device)
            backend = problem.device and problem.device.backend
            check_model(problem.model, problem.evolution, backend, experiment.layout)
            return experiment
        return resume(saved, plan, self._sampler, problem.device, problem.model)
