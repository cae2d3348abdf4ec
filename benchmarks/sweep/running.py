"""Run the cases, and count crashes, false alarms and wrong answers that come with no warning."""

import json
import time
import traceback
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from dataclasses import asdict, dataclass
from functools import partial
from multiprocessing import get_context

import numpy as np

from qiskit_hamlearn import HamiltonianLearner, analyze
from qiskit_hamlearn.model.flat import scales_of
from qiskit_hamlearn.primitive.result import flat_result

from ..rows import row
from .scenarios import draw

USUAL_RUNS = 200
WRONG = 5
"""A coefficient is wrong if it is this many times hypot(std, bias) from its true value."""

CRASH, SILENT, ALARM, REFUSED, WARNED, RIGHT = VERDICTS = (
    "crash",
    "wrong with no warning",
    "false alarm",
    "refused before any shot",
    "fault with a warning",
    "right with no warning",
)


@dataclass(frozen=True)
class Outcome:
    """One run. `pull` is the largest error in units of hypot(std, bias), and `text` what the learner said."""

    seed: int
    choices: str
    faulty: bool
    verdict: str
    pull: float
    text: str
    seconds: float

    def __str__(self):
        return f"seed {self.seed}, {self.verdict}, pull {self.pull:.1f}: {self.choices}\n    {self.text}"


def is_refusal(error):
    """Tell a ValueError that the package raised on purpose from one that came out of a library."""
    last = traceback.extract_tb(error.__traceback__)[-1]
    return (
        isinstance(error, ValueError) and "qiskit_hamlearn" in last.filename and last.line.startswith("raise")
    )


def largest_pull(result, true):
    """A term that a search has missed counts as wrong from 1.5 times its detection limit."""
    data, missed, scales = flat_result(result).data, [], scales_of(result._flat)
    if isinstance(true, dict):
        missed = [
            WRONG * abs(value) / (1.5 * result.detection_limit[len(term.replace("I", ""))])
            for term, value in true.items()
            if term not in result.model.terms
        ]
        true = [true.get(term, 0.0) for term in result.model.terms]
    errors = np.hypot(data.stds, np.nan_to_num(data.bias))
    return float(max([*np.nan_to_num(np.abs(data.coeffs - scales * true) / errors, nan=np.inf), *missed]))


def check_prediction(result):
    """Predict at the first time, as a user would, and raise if that gives no number."""
    if result.metadata["method"] == "fit":
        times = np.unique(result.record.settings.times)
        time = times[times > 0][0]
        levels = {signal.name: signal.values[0] for signal in result.model.signals if signal.values}
        assert np.isfinite(
            result.predict("Z0", "+" * result.model.num_qubits, time, std=True, signals=levels)
        ).all()


def judge(case, seed, faulty):
    """Return the verdict, the largest pull, and the learner's words."""
    job = None
    try:
        results = []
        for number, sampler in enumerate((case.sampler, *case.more_samplers)):
            learner = HamiltonianLearner(sampler, seed=seed + (number << 24), **case.options)
            previous = results[-1:] if case.follows and results else None
            job = learner.run([(case.evolution, case.model)], previous=previous, **case.amount)
            results.append(job.result()[0])
        sought = case.model if isinstance(case.true, dict) else None
        result = (
            analyze(results, sought, method="fit") if case.more_samplers and not case.follows else results[-1]
        )
        check_prediction(result)
        assert all(finding.code != "round_refused" for finding in result.findings), result.warnings
    except Exception as error:
        if job is None and is_refusal(error):
            return REFUSED, 0.0, str(error)
        return CRASH, 0.0, "".join(traceback.format_exception(error, limit=-3))
    pull = largest_pull(result, case.true)
    if result.warnings:
        return WARNED if faulty else ALARM, pull, " | ".join(result.warnings)
    return SILENT if pull > WRONG else RIGHT, pull, ""


def run(seed, only=()):
    """Return the outcome of one seed, or None if it did not make all the choices in `only`."""
    choices, case = draw(seed)
    if not all(choice in str(choices) for choice in only):
        return None
    faulty, start = choices.made["fault"] is not None, time.perf_counter()
    return Outcome(seed, str(choices), faulty, *judge(case, seed, faulty), time.perf_counter() - start)


def summary(outcomes):
    counts = Counter(outcome.verdict for outcome in outcomes)
    healthy = sum(not outcome.faulty and outcome.verdict != REFUSED for outcome in outcomes)
    alarms = {"share of false alarms": f"{counts[ALARM] / max(healthy, 1):.1%} of {healthy} healthy runs"}
    return {"runs": len(outcomes)} | {verdict: counts[verdict] for verdict in VERDICTS} | alarms


def main(seeds=range(USUAL_RUNS), *, only=(), workers=1, log=None, verbose=False):
    """Print what went wrong, and the counts. Return whether no run crashed or was silently wrong."""
    outcomes = []
    with ExitStack() as stack:
        mapped = map
        if workers > 1:
            mapped = stack.enter_context(ProcessPoolExecutor(workers, get_context("spawn"))).map
        lines = stack.enter_context(open(log, "a")) if log else None
        for outcome in filter(None, mapped(partial(run, only=only), seeds)):
            outcomes.append(outcome)
            if verbose or outcome.verdict in (CRASH, SILENT, ALARM):
                print(outcome, flush=True)
            if lines:
                print(json.dumps(asdict(outcome)), file=lines, flush=True)
    row("sweep", summary(outcomes))
    return not any(outcome.verdict in (CRASH, SILENT) for outcome in outcomes)
