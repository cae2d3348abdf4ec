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
    """Learns the coefficients of a model by running an evolution on any Qiskit Sampler.

    `plan` shows what an experiment would cost, and `run` carries it out. Both take PUBs, which are pairs
    `(evolution, model)`.

    **The device.** Circuits are compiled for the learner's `backend`, or else for that of the evolution or of
    a Runtime sampler. If several of these name a device, they must agree. If none does, the sampler decides:

    - A sampler with a backend, such as a `BackendSamplerV2` or Aer's `SamplerV2.from_backend`, gets circuits
      for that backend's target.
    - An Aer sampler with a noise model gets circuits in the gates that have noise, because Aer runs any other
      gate perfectly. With a noise model of your own, a circuit of your own is left as it is if any of its
      two-qubit gates has noise.
    - A `DeviceTwin` gets a `TrotterEvolution` or a `LayerEvolution` compiled for its device. Any other
      circuit runs on the qubits that it names.
    - For any other sampler, only the gates that it lacks are rewritten.

    Native gates are left as they are. The other gates of a layer, or of a circuit with `id` gates, are only
    translated, and anything else is compiled at optimisation level 1. For native `rzz` and `rx` gates, get
    the backend with `use_fractional_gates=True`.

    **The layout.** All circuits share one layout, which `result.record.layout` keeps, and no swap is ever
    inserted. The first of these rules that applies gives the layout:

    1. The evolution's own physical qubits, or the learner's `layout`.
    2. What the layout stage of `pass_manager` chooses for the longest circuit.
    3. The circuit's own numbering, if the circuit is as wide as the device or already native there, and all
       its pairs are working edges.
    4. A search for working qubits and edges with small errors. If it finds none, `run` refuses.

    **A pass manager** may rewrite the evolution only if it remains the same experiment: the same two-qubit
    gates, the same rotations between them, and no more pulses or time than at level 1, unless it only
    translates the gates. A layer, or a circuit of native gates, must keep all its pulses, including `id`
    gates. If the passes would merge, drop or change gates, the learner keeps its own gates and runs only the
    scheduling stage on them, and the plan's notes say so. To learn the gates that a pass produces, apply it
    to the evolution's circuit first. A staged pass manager runs with the layout fixed and without its routing
    stage. A plain `PassManager` gets circuits that are already on the device's qubits.

    **Control.** A slice is the evolution at a short time, or one layer with its intended one-qubit gates
    undone. It must start and end in the same frame as the evolution does at any other time, and may be one
    opaque gate. A pulse with edges, `GibbsStates`, and an evolution whose shortest time is too long for a
    slice are refused. The longest circuit lasts:

    | given | the longest evolution | the shots |
    |---|---|---|
    | `shots` | 32 / bound | as given |
    | `shots` and `max_time` | `max_time` | as given |
    | `precision` | what the precision needs, up to `max_time` | the fewest that reach it safely |

    That time is shorter if the evolution ends sooner, if the shots are too few, or if the signal would have
    decayed. `control=True` allows control and does not force it. If all terms commute, if noise or `max_time`
    leaves little to gain, if no cycle keeps the dynamics local, or if the model is that of a layer with
    two-qubit noise, the plan has no control and its notes say why.

    **Rounds.** With `shots`, all rounds together never take more. With `precision`, they stop once the
    standard errors and `data.bias` make a larger error less likely than `failure_probability`. If they stop
    early, a finding says why. Each round waits in the queue, unless the sampler has a `Session` or a `Batch`,
    and all rounds use the qubits of the first.

    **The store.** A run that was stopped at any moment goes on when the same call is made again, and a
    finished one returns its result without a new shot. The store keeps the plan and the layout, so this also
    works with `seed=None` and after the device has been recalibrated. `run` refuses a store, and changes
    nothing in it, if another run is using it, if a file is damaged, if the circuits would now be compiled
    differently, or if it was begun with another model, evolution, method, options, budget, `previous`,
    backend, layout or seed. It cannot tell two local samplers apart, such as twins with different seeds.
    Other files may share the folder. Only IBM's service can be asked for an old job, so on any other sampler
    the job that was under way is run again.

    **Seeded samplers.** Qiskit's samplers restart a fixed seed for each job, so their shots would not be
    independent. The learner therefore derives a separate random stream for each job from the seed of a
    `StatevectorSampler`, a `BackendSamplerV2`, Aer's `SamplerV2` or a local Runtime `Sampler`, also inside a
    wrapper. Your object keeps its seed, and runs are reproducible. For any other sampler, the result warns if
    the shots of different circuits agree more often than chance allows.

    Learners, samplers, evolutions, models, plans and results can be pickled. An evolution that contains a
    lambda needs cloudpickle, which Dask uses. A copy of a sampler continues the same random streams and has
    no `executor`, so give each worker its own seed.

    Args:
        sampler: The `BaseSamplerV2` that runs the circuits. Without one, the learner can only plan, and
            assumes that gates may be noisy. If the sampler has an attribute `circuit_cost`, it tells the
            planner how many shots cost as much as one more distinct circuit. The default is 10 on IBM's
            service and 1,000 elsewhere.
        backend: The device to compile for.
        method: `"fit"` fits the whole dynamics to every shot, and is nearly always the best choice.
            `"chebyshev"` measures each coefficient as a slope at time 0, as the paper does, with practical
            settings. `"guaranteed"` uses the settings for which the paper proves its error bound.
        control: Whether one-qubit gates may be inserted between slices of the evolution. The error then falls
            as 1/time for as long as the qubits stay coherent. It needs `method="fit"`.
        adaptive: Whether to learn in a few rounds, each planned from the shots before it. The model's bound
            is then only a first guess. It needs `method="fit"` and an evolution in time.
        max_time: The longest evolution time in one circuit, in the evolution's unit. Without `control`, it
            only shortens a plan that would exceed it.
        seed: The seed of the plan's random choices. Shot noise comes from the sampler's own seed.
        store: A folder in which the run is saved as it proceeds, so that it can be resumed.
        options: A `ProtocolOptions`, for the methods `"chebyshev"` and `"guaranteed"`.
        max_shots: The most shots for one PUB. `run` refuses a plan that needs more, and rounds that aim at a
            precision stop there.
        pass_manager: A `PassManager` that compiles the circuits in place of the default one.
        layout: The physical qubit for each qubit of the evolution.
        executor: A `concurrent.futures.Executor` or a Dask `Client` on which the fit computes its
            predictions. By default it uses threads on this machine. The result does not depend on it.
        priors: A `DevicePriors` with the usual sizes of the device's flaws. The default suits IBM's
            transmons.

    Example:
        >>> from qiskit.quantum_info import SparsePauliOp
        >>> from qiskit_hamlearn import AerMPSSampler, HamiltonianLearner, Model, TrotterEvolution
        >>> hidden = SparsePauliOp(["ZZ", "IX", "YI"], [0.8, 0.3, -0.6])
        >>> pub = TrotterEvolution(hidden), Model(hidden, bound=1)
        >>> learner = HamiltonianLearner(AerMPSSampler(seed=1), seed=1)
        >>> result = learner.run([pub], shots=10_000).result()[0]
        >>> print(result.data.coeffs.round(1))
        [ 0.8  0.3 -0.6]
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
        """Return the experiment that `run` would carry out for one PUB, without taking a shot.

        A PUB is a pair `(evolution, model)`. The evolution is a `TrotterEvolution`, `IdleEvolution`,
        `LayerEvolution`, `PulseEvolution` or `GibbsStates`, a circuit or a gate whose one `Parameter` is the
        time, or a function from a time to a circuit. These rules apply to your own circuits and layers:

        - Library gates, and gates with a definition or a matrix, are rewritten in the sampler's gates. An
          opaque gate that the sampler does not know is refused.
        - A gate that shares the name of a standard gate, as after loading OpenQASM, becomes that gate if it
          acts like it. Otherwise it is replaced by its definition.
        - A box becomes its contents between barriers. Its annotations are dropped, so nothing is twirled, and
          a fixed duration is padded with delays.
        - A stretch gets the longest length that holds up no other qubit, rounded down to the device's timing
          grid. Without a device, gates take no time.
        - A `for_loop` is unrolled. Other control flow and measurements are refused.
        - If delays are multiples of the time, such as `t / 2`, the times are rounded so that all delays lie
          on the device's grid. A function must put its delays on the grid itself.
        - A transpiled circuit runs on the qubits of its layout. If the model is as wide as the circuit was
          before transpiling, its terms name the original qubits. If it is as wide as the device, they name
          physical qubits. A circuit that was routed with swaps is refused.

        `PauliEvolutionGate(H, t)` is exact as a matrix, but by default runs as one Trotter step. If a circuit
        consists of rotations by multiples of the time, and of Clifford gates that undo each other, the fit
        models that very product formula. It takes the order of the rotations from the circuit, and never
        their size. Any other circuit, a very long product, and every function must equal exp(−iHt). The
        result warns if it contains a `PauliEvolutionGate` whose steps are too coarse for the run's precision.
        On a noisy device, a function is also called at a few trial times. The fit knows where its gates act
        only if each of its circuits consists of whole copies of the shortest.

        Args:
            pub: The pair `(evolution, model)`.
            shots: The total number of shots, as in `run`.
            precision: The largest error wanted, as in `run`.
            failure_probability: The accepted chance that the largest error exceeds `precision`.
            previous: An earlier result, record or path of a saved run to add to, as in `run`.

        Returns:
            A `Plan`. With `adaptive=True` it is the first round, and its `most_shots` and `most_qpu_seconds`
            give the most that all rounds may cost.

        Example:
            >>> from qiskit import QuantumCircuit
            >>> from qiskit.circuit import Parameter
            >>> from qiskit_hamlearn import HamiltonianLearner, Model
            >>> circuit = QuantumCircuit(1)
            >>> _ = circuit.rx(2 * 0.7 * Parameter("t"), 0)
            >>> plan = HamiltonianLearner(seed=1).plan((circuit, Model(["X"], bound=1)), shots=10_000)
            >>> plan.method, plan.shots <= 10_000, plan.expected_error < 0.05
            ('fit', True, True)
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
        """Check the PUBs, and start a job that takes their shots and analyses them.

        All jobs for IBM's service are submitted before the call returns, so it works inside a `Batch` or a
        `Session`. Rounds need the batch or session to stay open, so with `adaptive=True` the call then
        returns only after the last round.

        Before it takes any shot, `run` refuses:

        - a gate that the target lacks on those qubits, a dead qubit, or a gate whose stated error is 1;
        - an `rzz` angle outside (0, π/2], which the default compilation avoids, and a delay that is off the
          device's timing grid;
        - a pass manager that removes barriers, moves qubits, changes which pairs interact, or adds dynamical
          decoupling;
        - a ready-made model that was made for another device, other qubits, other edges or another layer;
        - the Runtime options `dynamical_decoupling.enable`, `twirling.enable_gates`,
          `twirling.enable_measure` and `execution.init_qubits=False`, because they change the experiment;
        - an `execution.meas_type` other than `"classified"`, an `execution.rep_delay` outside the backend's
          range, and a mock device, which returns random data;
        - a plan that would exceed `max_shots`, the sampler's `max_execution_time`, the lifetime of its
          `Batch` or `Session`, or the QPU time that the account has left;
        - a Qiskit simulator that cannot run the circuits, for lack of memory or because of its method. The
          message names one that can. A simulator inside a wrapper of your own is checked only once its first
          job has failed.

        With `previous`, the new shots are planned from the earlier ones, go to the same physical qubits, and
        are fitted together with them. `shots` then counts only the new shots, while `precision` is that of
        all together. If every PUB has reached that precision already, no shot is taken. If only some have,
        they still take the smallest possible plan. The size of the coefficients is taken from the earlier
        shots, so start afresh if those have the finding `beyond_bound`. Give the new shots a store of their
        own.

        Args:
            pubs: A list of pairs `(evolution, model)`, even if there is only one. `plan` describes them.
            shots: The total number of shots for each PUB, which is never exceeded. The default is 100,000,
                unless `precision` is given. `"guaranteed"` plans the finest precision that they prove.
            precision: The largest absolute error wanted over all coefficients, in their own unit. The planner
                then chooses the shots, so give only one of the two. Only `"guaranteed"` proves its precision.
                The fit plans for typical coefficients, and warns if its standard errors make the precision
                unlikely.
            failure_probability: The accepted chance that the largest error exceeds `precision`.
            missing: What to do if a stored run is missing shots. By default the call submits the jobs that
                were never submitted or that you cancelled, and failed jobs once an error has told you of
                them. `"buy"` also pays again for results that IBM's service has lost. `"skip"` takes no new
                shot and analyses the rest, with a warning.
            previous: For each PUB, an earlier result, record or path of a saved run to add to, or `None`. It
                needs `method="fit"` and an evolution in time.

        Returns:
            A `LearningJob`, whose `result()` contains one `LearningResult` for each PUB.

        Example:
            >>> from qiskit.quantum_info import SparsePauliOp
            >>> from qiskit_hamlearn import AerMPSSampler, HamiltonianLearner, Model, TrotterEvolution
            >>> hidden = SparsePauliOp(["X", "Z"], [0.7, -0.4])
            >>> pub = TrotterEvolution(hidden), Model(hidden, bound=1)
            >>> learner = HamiltonianLearner(AerMPSSampler(seed=1), seed=1)
            >>> first = learner.run([pub], shots=2_000).result()[0]
            >>> better = learner.run([pub], shots=10_000, previous=[first]).result()[0]
            >>> print(better.data.coeffs.round(1), better.data.stds < first.data.stds)
            [ 0.7 -0.4] [ True  True]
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
