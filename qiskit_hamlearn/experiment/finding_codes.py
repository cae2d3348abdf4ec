"""These are all the codes that a finding can have, each with its meaning and what to do about it.

`result.findings` lists what an analysis has found, changed or left unchecked. A **warning** means that the
values need care, and `result.warnings` holds the messages of the warnings. The other findings are **notes**.
A code keeps its meaning in later releases, while a message may be reworded.

A false-alarm rate is how often a test fires on a healthy run, counted over all the qubits or terms that it
covers.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

from .significance import ALPHA


@dataclass(frozen=True)
class FindingCode:
    """The explanation of one code, in Markdown.

    Attributes:
        code: The value of `Finding.code`.
        meaning: Whether it is a warning or a note, what was found, and the false-alarm rate of its test.
        advice: What it means for the values, and what to do.
    """

    code: str
    meaning: str
    advice: str


CODES: Mapping[str, tuple[FindingCode, ...]] = {
    "The model against the data": (
        FindingCode(
            "misfit",
            "**Warning.** The model does not explain the data: χ² is too large, either overall or on one "
            f"qubit. Each of the two tests has a false-alarm rate of {ALPHA.misfit:.1%}. If a fit of only "
            "the early evolution times is good, the message says from which time the model fails. For the "
            "slope methods, the code means that the measured curves do not follow the learned Hamiltonian.",
            "Look at `data.qubit_chi2` and `plots.curves` to see where the model fails, and at the other "
            "findings for a cause. If none names one, analyse the record with `models.unknown`, which "
            "searches for all terms afresh. If the evolution is a function, check that its circuits really "
            "equal exp(−iHt). The fit widens its error bars by √(χ²/dof), but they may still be too small.",
        ),
        FindingCode(
            "missing_terms",
            "**Warning.** A term that the model lacks is significant in a score test, with a false-alarm "
            f"rate of {ALPHA.term:.1%}, and a fit that includes the term confirms it. The candidates are "
            "the one-qubit terms and the two-qubit terms on qubits up to two couplings apart, or on any "
            "pair in a model of up to five qubits. If those leave a misfit, terms on three qubits are tried "
            "too.",
            "`result.missing_terms` lists the terms, and `result.refit()` adds them and fits the same shots "
            "again. Until then, `data.bias` includes how far they shift the other coefficients.",
        ),
        FindingCode(
            "time_dependence",
            "**Warning.** A coefficient changes during the evolution. The test looks for a linear change, "
            f"and has a false-alarm rate of {ALPHA.drift:.1%}.",
            "The values are averages over the evolution, and `data.bias` includes half of the change. "
            "`models.time_dependent` learns its shape, from the same shots unless they were taken with "
            "echoes or control.",
        ),
        FindingCode(
            "leakage",
            "**Warning.** The model misfits, and a qubit gives the outcome 1 more and more often with time, "
            "in the X and Y bases too. Leakage into a third level does that, and decay does not. The "
            f"false-alarm rate is {ALPHA.effect:.1%}.",
            "The fit models only two levels. Use a weaker drive or slower pulse edges, or leave out the "
            "late times with `max_time`.",
        ),
        FindingCode(
            "long_edges",
            "**Warning.** A term that does not commute with the others, such as a detuning, rotates the "
            "qubits by well over a radian during the edges of a pulse. The fit models an edge as a time "
            "offset and a small rotation, which is then too crude.",
            "Any value may be wrong, even if χ² is good. Use a shorter `rise`, or a smaller detuning.",
        ),
        FindingCode(
            "broken_tie",
            "**Warning.** The model ties a term to others, but the data show that it has a coefficient of "
            f"its own. The false-alarm rate is {ALPHA.term:.1%}.",
            "Analyse `result.record` with a model that gives each term its own coefficient. Any gap of over "
            "two standard errors between a term's own value and its tied value is included in `data.bias`, "
            "even without this warning.",
        ),
        FindingCode(
            "weak_tie",
            "**Note.** The data test a tie only weakly: a tied term could be over five of its standard "
            "errors from the tied value before `broken_tie` would show it. This is usual when four or more "
            "terms share a parameter. The message gives the distance at which half of all runs would warn.",
            "The error bars assume that the tie is right. `data.bias` allows for a gap of the size that "
            "could pass unseen. If you doubt the tie, analyse `result.record` without it.",
        ),
        FindingCode(
            "bound_widened",
            "**Warning.** Some coefficients exceed the model's bound by over three standard errors, so the "
            "same shots were fitted again under a wider bound.",
            "The values are usually right if the bound was only a few times too small. Beyond that they can "
            "be aliases of larger values, even if χ² is good. Confirm them in a new run with a wider bound, "
            "or with `adaptive=True`.",
        ),
        FindingCode(
            "bound_too_large",
            "**Note.** The bound that the run was planned for is over five times the largest coefficient, "
            "so the evolution times were shorter than they could have been.",
            "The values are valid, but their errors are needlessly large. Lower the bound, or let "
            "`adaptive=True` find the scale.",
        ),
        FindingCode(
            "beyond_bound",
            "**Warning.** Some coefficients exceed the model's bound by over three standard errors, and no "
            "wider bound gave a better fit. The slope methods do not try a wider bound.",
            "Any value may be wrong. Check the terms and the unit of time, or run again with a larger bound.",
        ),
        FindingCode(
            "rate_beyond_bound",
            "**Warning.** A dissipator's rate exceeds its bound by over three standard errors.",
            "The evolution times were planned for slower decay. Raise that bound for the next run.",
        ),
        FindingCode(
            "wrong_gate",
            "**Warning.** One copy of a layer does not act as the values learned from many copies predict. "
            "The test allows an error of 0.05 in each probability, and has a false-alarm rate of "
            f"{ALPHA.gross:.2%}.",
            "A gate is dead, or wrong by an angle that repetition hides, such as π/2. Its learned values "
            "mean nothing. Check the gate, or learn it with a bound of 1.",
        ),
        FindingCode(
            "runs_disagree",
            "**Warning.** Runs that were fitted together differ in a coefficient or a rate. The false-alarm "
            f"rate is {ALPHA.effect:.1%}.",
            "The values are means over the runs, and the error bars include the scatter between them. "
            "Analyse the runs separately, and use `compare` to see what moved.",
        ),
    ),
    "What the data leave open": (
        FindingCode(
            "undetermined",
            "**Warning.** The data say almost nothing about a coefficient, so its uncertainty is set by its "
            "bound.",
            "Its standard error is reported as infinite, and its value means nothing. Measure with other "
            "preparations or bases, or leave the term out.",
        ),
        FindingCode(
            "undetermined_rate",
            "**Warning.** The data say almost nothing about a dissipator's rate.",
            "Its standard error is reported as infinite, and its value means nothing. Measure with other "
            "preparations or bases, or leave the dissipator out.",
        ),
        FindingCode(
            "undetermined_combination",
            "**Warning.** Some coefficients are undetermined only as a group: their sum, or another "
            "combination of them, is unknown, while their differences are known.",
            "`data.constrained_stds` has their standard errors when that combination is fixed at its "
            "nominal value.",
        ),
        FindingCode(
            "competing_minima",
            "**Warning.** Another set of coefficients fits about as well, within 12 in χ², and differs by "
            "over four standard errors. On an idle device, the code means that aliases of a frequency have "
            "widened its error bar more than threefold.",
            "The data lack short evolution times, or cannot distinguish two symmetric solutions. Add short "
            "times, or other preparations or bases, or give a tighter bound.",
        ),
        FindingCode(
            "weak_signal",
            "**Warning.** The signal is too weak to rule out competing minima: the standard errors of the "
            "terms on one qubit add up to a rotation of over 0.8 rad at the longest time. On a large model, "
            "the same test is made as each longer time joins the fit. The usual cause is that gate noise "
            "has removed most of the signal.",
            "The values may be further off than their error bars say. Use fewer gates, better qubits or "
            "more shots.",
        ),
        FindingCode(
            "incomplete_search",
            "**Warning or note.** The model or its bound is too large for a full search for the best fit. "
            "This is a warning if the fit is bad or a table has no short evolution times, and otherwise a "
            "note.",
            "Give a tighter bound if the values allow it, or add data at short times.",
        ),
        FindingCode(
            "open_sign",
            "**Warning.** Under control, the data show the magnitude of a value but not its sign. The value "
            "is a term that the plan did not know of, or an error of a layer that the layer's own gates "
            "cancel.",
            "For a term, take a new run that is planned for the whole model. For a layer, `data.bias` "
            "includes the distance to the value with the other sign, and more shots or a run without "
            "control would decide.",
        ),
        FindingCode(
            "precision_missed",
            "**Warning.** The requested `precision` was not reached. Either the error bars give a chance of "
            "a larger error that is above both 30% and three times `failure_probability`, or the rounds of "
            "an adaptive run have spent `max_shots`.",
            "The run is finished. Add shots to it with `previous=`.",
        ),
    ),
    "Rounds and unknown terms": (
        FindingCode(
            "rounds_disagree",
            "**Warning.** The last round differs from the earlier ones in one coefficient, or slightly in "
            f"many. Each of the two tests has a false-alarm rate of {ALPHA.effect:.1%}.",
            "The device may have drifted, or a term may be missing. The values are means over the rounds, "
            "and the error bars include the scatter between them.",
        ),
        FindingCode(
            "scale_not_found",
            "**Warning.** The first rounds look for the time scale of the Hamiltonian. The search ended "
            "while the signal was gone at all their times, or while nothing had moved yet.",
            "The bound is far too small or far too large, as the message says, or the evolution does "
            "nothing. The values say little. Give a better bound, or more shots.",
        ),
        FindingCode(
            "no_signal",
            "**Warning.** The rounds stopped, because the evolution leaves under a tenth of the signal "
            "however short its time is.",
            "The values mean nothing. Use fewer Trotter steps or better qubits, and check the unit of the "
            "bound.",
        ),
        FindingCode(
            "bias_limit",
            "**Warning or note.** The rounds stopped, because the shot noise is under half of `data.bias`, "
            "or under a bias that alone rules out the precision. This is a warning if you asked for a "
            "precision, and otherwise a note.",
            "More shots would not help. Add any missing terms to the model, and continue with `previous=`.",
        ),
        FindingCode(
            "drift_limit",
            "**Warning or note.** The rounds stopped, because the device's drift sets the error: a round "
            "lowered the error far less than planned, and either the rounds disagree or the device is idle. "
            "This is a warning if you asked for a precision, and otherwise a note.",
            "Accept this precision. More shots would only average over more of the drift.",
        ),
        FindingCode(
            "error_floor",
            "**Warning or note.** The rounds stopped, because a round hardly lowered the error for a cause "
            "other than drift, a coefficient stayed undetermined, or the largest number of rounds was "
            "reached. This is a warning if you asked for a precision, and otherwise a note.",
            "Use fewer gates or better qubits, and look at the other findings for a cause.",
        ),
        FindingCode(
            "round_refused",
            "**Warning.** A later round could not be planned or paid for, and the message gives the cause. "
            "The result comes from the earlier rounds.",
            "Fix the cause. If the run has a store, the same call then resumes it.",
        ),
        FindingCode(
            "terms_found",
            "**Note.** The search for unknown terms has ended. The message says how many terms it found, "
            "and up to which size a term could have gone undetected.",
            "More shots lower that size, which is also in `result.detection_limit`.",
        ),
        FindingCode(
            "no_terms_found",
            "**Warning.** No candidate term is significant. A model needs at least one term, so the result "
            "contains only the likeliest.",
            "Check the bound, or let `adaptive=True` find the scale.",
        ),
        FindingCode(
            "terms_unseen",
            "**Warning.** Some candidate terms have a standard error above the bound, or cannot be "
            "distinguished from the terms that were found.",
            "Those terms may be present. Measure with other preparations or bases, or take more shots.",
        ),
        FindingCode(
            "terms_confirmed",
            "**Warning or note.** The message says how many of the terms found are significant, at three "
            "standard errors, in the last round's new shots alone. This is a warning if that round refutes "
            "a term, and otherwise a note.",
            "A refuted term was a false discovery, or the device has changed. The model leaves it out.",
        ),
    ),
    "Effects that the fit has added": (
        FindingCode(
            "decay_added",
            "**Warning.** The curves decay although the model has no dissipator, so the fit has added each "
            "qubit's relaxation and dephasing.",
            "The coefficients and their errors already allow for the decay, whose rates are in "
            "`data.decay`. To have the next run planned for it, give the model dissipators.",
        ),
        FindingCode(
            "fading_added",
            "**Warning.** The curves decay, and the model is too large to be fitted with dissipators. The "
            "fit has damped the signal at one common rate instead.",
            "The rate is in `data.fading`. It only approximates decoherence, so the error bars may be too "
            "small. `max_time` leaves out the late times, where that matters most.",
        ),
        FindingCode(
            "parity_added",
            "**Warning.** Charge parity splits a qubit's Ramsey frequency in two, and the fit has added "
            f"that effect. The false-alarm rate is {ALPHA.effect:.1%}.",
            "The values already allow for it, and half of the splitting is in `data.parity`. Check that the "
            "model lacks no ZZ coupling on that qubit, which could give the same data.",
        ),
        FindingCode(
            "slow_noise_added",
            "**Warning.** Slow frequency noise gives a qubit's signal a Gaussian decay, and the fit has "
            f"added that effect. The false-alarm rate is {ALPHA.effect:.1%}.",
            "The values already allow for it, and its size is in `data.slow_noise`.",
        ),
        FindingCode(
            "excitation_added",
            "**Warning.** A qubit is excited thermally, and the fit has added that effect. The false-alarm "
            f"rate is {ALPHA.effect:.1%}.",
            "The values already allow for it, and its rate is in `data.excitation`.",
        ),
        FindingCode(
            "drift_added",
            "**Warning.** A qubit's frequency drifted while a table's delays were swept, and the fit has "
            f"added that effect. The false-alarm rate is {ALPHA.effect:.1%}.",
            "The Z coefficient is that at the middle of the sweep, and its error bar includes the drift. "
            "Its change over the sweep is in `data.z_drift`.",
        ),
        FindingCode(
            "time_offset_added",
            "**Note.** The curves do not begin at time 0, so the fit has added one offset to all times. The "
            f"false-alarm rate is {ALPHA.nuisance:.0%}.",
            "The values already allow for it, and the offset is in `data.time_offset`.",
        ),
        FindingCode(
            "rotations_added",
            "**Note.** The evolution rotates the qubits about the model's terms even at a time near 0, as "
            "the reference circuits of a Chebyshev run show. The fit has added those rotations.",
            "The values already allow for them, and they are in `data.fixed_rotations`.",
        ),
        FindingCode(
            "gate_flaws_added",
            "**Warning.** The gates have coherent errors beyond the usual kinds, so the fit has allowed for "
            "any coherent error on each pair.",
            "The values already allow for them, and their angles are in `data.stray_angles`.",
        ),
        FindingCode(
            "coherent_errors",
            "**Warning.** An imported table of a layer shows a coherent error, of over five standard "
            "errors, that the model lacks.",
            "The values already allow for it, and its angle is in `data.stray_angles`.",
        ),
    ),
    "The device": (
        FindingCode(
            "dead_readout",
            "**Warning.** A qubit's readout hardly distinguishes 0 from 1. For the fit, that is a contrast "
            "under 0.2 at time 0.",
            "That qubit's outcomes were left out, so terms on it may be undetermined. Choose other qubits "
            "if you need those terms.",
        ),
        FindingCode(
            "qubits_discounted",
            "**Warning.** In a run with echoes, the model does not explain a qubit's own outcomes, so the "
            f"fit gave them less weight. The false-alarm rate is {ALPHA.term:.1%} for the whole chip.",
            "Do not rely on that qubit's values. Its neighbours' values are not spoilt, and the ZZ with a "
            "neighbour that fits well comes from that neighbour's outcomes. `data.marked_qubits` lists such "
            "qubits.",
        ),
        FindingCode(
            "edge_in_doubt",
            "**Warning.** The model explains the outcomes of neither qubit of an edge.",
            "Do not rely on that edge's ZZ. `data.marked_edges` lists such edges.",
        ),
        FindingCode(
            "frequency_moved",
            "**Warning.** One qubit's frequency moved more during the run than those of the rest of the "
            "chip. Any of three tests can show that: a random walk of its own has a posterior probability "
            "over 99%, a frequency that differs between periods of the run has a Bayes factor over 10⁴, or "
            f"the quarters of its shots differ, with a false-alarm rate of {ALPHA.effect:.1%} for the whole "
            "chip.",
            "Its detuning is the mean over the run, and its error bar has been widened. A shorter run "
            "averages over less of the drift.",
        ),
        FindingCode(
            "unusual_drift",
            "**Warning.** The frequencies of the whole chip drifted far more than usual.",
            "The detunings' error bars include the drift. The message says whether the slow noise and the "
            "Ramsey T2 are affected, or whether the order of the circuits had to be inferred.",
        ),
        FindingCode(
            "phase_slip",
            "**Warning.** Under control, the model does not explain a qubit's phase or contrast from some "
            "evolution time on, so a phase may be wrong by a multiple of 2π. The false-alarm rate is "
            f"{ALPHA.misfit:.1%} over all qubits and times.",
            "The later circuits were left out there, so the values come from shorter times and have wider "
            "error bars. Look for a missing term, or for drift of the device.",
        ),
        FindingCode(
            "phase_ambiguous",
            "**Warning.** Under control, the shorter times and the bounds predict a phase at a longer time "
            "to no better than 0.7 rad, so a slip by a multiple of 2π cannot be ruled out.",
            "The longer times were left out there, and the error bars come from the remaining data. Take "
            "more shots, or give a tighter bound.",
        ),
        FindingCode(
            "signal_lost",
            "**Warning.** Under control, a qubit loses much of its signal by the longest time: the exponent "
            "of the loss exceeds 0.5 by two standard errors. For the Chebyshev method, the code means that "
            "gate noise removes too much of a term's signal to be corrected.",
            "The error bars may be too small. Under control, give the model dissipators or lower "
            "`max_time`. For the Chebyshev method, use fewer Trotter steps or better qubits.",
        ),
        FindingCode(
            "gate_bias",
            "**Warning.** Gate noise was too large to be corrected fully, in the slopes or in the "
            "preparation of Gibbs states.",
            "Count `data.bias` as part of the error, or use fewer gates or better qubits.",
        ),
        FindingCode(
            "no_reference_circuits",
            "**Warning.** The data come from a device, but contain no reference circuits that measure its "
            "gate noise. This is so for every run of the slope methods from release 0.1.",
            "That noise shifts the values, and the error bars do not include it. For an evolution in time, "
            'use `method="fit"`, which models the gates. For Gibbs states, prepare them with a circuit that '
            "has an inverse.",
        ),
    ),
    "Tables and records": (
        FindingCode(
            "faulty_rows",
            "**Warning.** A few rows of a table contradict the rest, and were left out. A row counts as "
            "faulty if it is 6 times as far from the fit as is typical of the others, and 2.5 times as far "
            "as its neighbours in time. At most a tenth of the rows are left out, and only if that removes "
            "half of the misfit.",
            "Check those rows. `data.set_aside` lists their indices in `record.settings`.",
        ),
        FindingCode(
            "table_convention",
            "**Warning.** The data seem to follow another convention. Either the fit needs impossible "
            "readout errors, or it becomes far better once a likely mistake is corrected. The mistakes that "
            "are tried are flipped signs, a flipped Z, populations given as expectation values, the values "
            "of a spin ½, and a reversed order of the qubits in the whole table, the outcomes, the "
            "preparations or the bases. On more than five qubits, only a reversal is tried by a fit, and "
            "the other mistakes are judged from the earliest measurements.",
            "Correct the table as the message says. The fit never does that for you. Some mistakes cannot "
            "be seen: a flipped Y only changes the signs of terms, and a model that is its own mirror image "
            "fits a mirrored table equally well.",
        ),
        FindingCode(
            "rydberg_convention",
            "**Warning.** Every preparation in a table of Rydberg atoms is all 1s. Here 1 is the Rydberg "
            "state, while Braket and Bloqade write 1 for the ground state and list atom 0 first.",
            "If the table follows their convention, exchange 0 and 1 in the preparations and outcomes, and "
            "reverse each string.",
        ),
        FindingCode(
            "counts_order",
            "**Warning.** Counts that you took yourself for a plan do not fit that plan's circuits.",
            "Check that the counts are in the order of `plan.circuits`, and that bit 0 is the rightmost "
            "character of each outcome. If they are, look at the other findings for the cause.",
        ),
        FindingCode(
            "data_note",
            "**Warning.** Something needed a remark while the data were taken or read, such as an unused "
            "column of a table or missing shots. Every analysis of the record repeats it.",
            "The message says what happened, and what to do.",
        ),
    ),
    "The analysis itself": (
        FindingCode(
            "check_skipped",
            "**Warning or note.** A check or a correction was not made, and the message gives the cause. "
            "For example, a model of over 12 qubits is usually searched for missing terms only if χ² shows "
            "a misfit, and then only on the 12 qubits that fit worst. This is a warning for the slope "
            "methods and when candidates for unknown terms went untested, and otherwise a note.",
            "The result is valid as far as the other checks go. It could still have the fault that the "
            "skipped check looks for.",
        ),
        FindingCode(
            "not_converged",
            "**Warning.** The optimisation reached its largest number of steps while the values were still "
            "moving.",
            "The values may be wrong. Check the terms and the bound.",
        ),
        FindingCode(
            "times_left_out",
            "**Warning.** The predictions for the longest evolution times were too costly or too inexact, "
            "so the fit left out those data. The message gives the last time that was used.",
            "The values and their error bars are valid, and come from the remaining data. Plan the next run "
            "with that time as `max_time`, so that no shots are wasted.",
        ),
        FindingCode(
            "truncation",
            "**Warning.** The predictions had to be truncated, which may shift a coefficient by over half a "
            "standard error.",
            "Count `data.bias` as part of the error.",
        ),
    ),
    "The slope methods": (
        FindingCode(
            "slope_bias",
            "**Warning.** The likely bias of the polynomial that estimates a slope is over twice the "
            "standard error.",
            "Count `data.bias` as part of the error, or use shorter times or a smaller β. "
            '`analyze(result.record, method="fit")` uses the same shots, and has no such bias.',
        ),
        FindingCode(
            "slopes_ambiguous",
            "**Warning.** At these evolution times the slopes alone do not determine the coefficients, so "
            "the fit was used to choose among the possible solutions.",
            'Analyse the same shots with `method="fit"`.',
        ),
        FindingCode(
            "faster_than_learned",
            "**Warning.** A qubit rotates faster than the learned coefficients allow. The bound may be too "
            "small, or terms or noise may be missing from the model.",
            'Any value may be wrong. Analyse the same shots with `method="fit"`, which looks for both '
            "causes.",
        ),
        FindingCode(
            "no_slope",
            "**Warning.** The data contain no usable signal for a term's slope.",
            'Analyse the same shots with `method="fit"`.',
        ),
        FindingCode(
            "no_readout_calibration",
            "**Warning.** The data contain no circuit that measures a qubit's readout errors. Those errors "
            "shift and shrink the coefficients, and the error bars do not include that.",
            'Analyse the same shots with `method="fit"`, which fits the readout errors too.',
        ),
        FindingCode(
            "rates_not_learned",
            "**Note.** The model has dissipators, but the slope methods do not learn their rates.",
            'Analyse the same shots with `method="fit"` if you need the rates.',
        ),
        FindingCode(
            "unproved_assumption",
            "**Warning.** The guarantee for Gibbs states uses a bound on derivatives over the whole range "
            "of β, but the paper proves that bound only at β = 0.",
            "Treat the error bound as likely, and not as proved.",
        ),
    ),
}
"""The codes, under the title of each group."""
