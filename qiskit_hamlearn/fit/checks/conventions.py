"""What was left out of a record, and the conventions of a table that even a good fit may have misread."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from ...experiment.estimate import Allowance, listing
from ...experiment.findings import Finding
from ...experiment.settings import PREPARATIONS, Settings
from ...model.laboratory import is_rydberg
from ...records.record import Record
from ...records.tables.labels import basis_label, prep_label
from ...theory.effects.readout import READOUT
from ...theory.layout import Mask
from ..base import Fitter
from ..posterior import Posterior
from ..remedies.conventions import CLOSE, FLIPPED, POPULATION

_HALVED = (
    "the values are those of a spin ½, from −0.5 to 0.5, unless the readout really is that poor. Double them"
)
_SHOWN = 8


def left_out(fit: Posterior, fitter: Fitter) -> Iterator[Finding | Allowance]:
    """Name the dead qubits and the faulty rows."""
    data = fit.data
    if data.dead:
        message = (
            f"The readout is dead on {data.qubit_names(data.dead)}: it shows almost no contrast at time 0. "
            "Those outcomes were left out."
        )
        yield Finding("dead_readout", message, data.dead)
    if data.record.process.imported:
        yield Allowance(data={"set_aside": np.flatnonzero(data.set_aside)})
    if data.set_aside.any():
        yield Finding("faulty_rows", _faults_in_words(data.record, data.set_aside))


def readout_conventions(fit: Posterior, fitter: Fitter) -> Iterator[Finding]:
    """Name the mistake that a good fit has taken for a readout error, whose mean is contrast · ⟨σ⟩ + bias."""
    record, span = fit.data.record, fit.theory.layout[READOUT]
    # A fit that has missed the curves may have any readout.
    named = any(finding.code == "table_convention" for finding in fit.findings)
    if not record.process.imported or fit.gross or named:
        return
    readout = fit.parameters[span].reshape(-1, 2)
    contrast = 1 - readout.sum(axis=1)
    bias = readout[:, 1] - readout[:, 0]
    sure = fit.stds[span].reshape(-1, 2).max(axis=1) < CLOSE
    half = (np.abs(contrast) < 0.5 + CLOSE) & (record.means is not None)
    population = half & (np.abs(bias - 0.5) < CLOSE)
    findings = {
        POPULATION.format(1): population & (contrast < -2 * CLOSE),
        POPULATION.format(0): population & (contrast > 2 * CLOSE),
        FLIPPED: ~population & (contrast < -2 * CLOSE),
        _HALVED: half & (np.abs(bias) < CLOSE) & (contrast > 0.5 - 2 * CLOSE),
    }
    for text, found in findings.items():
        if (qubits := np.flatnonzero(found & sure)).size:
            wrong_0, wrong_1 = readout[qubits[0]]
            yield Finding(
                "table_convention",
                f"To explain the data, the fit needs implausible readout errors of {wrong_0:.0%} and "
                f"{wrong_1:.0%} on {fit.data.qubit_names(qubits)}. Most likely {text}.",
                qubits,
            )


def rydberg_convention(fit: Posterior, fitter: Fitter) -> Iterator[Finding]:
    """Warn of Rydberg atoms that all start in |1⟩: with all bits exchanged too, the fit can be as good."""
    settings, (axis, sign) = fit.data.settings, PREPARATIONS["1"]
    if (
        fit.theory.process.imported
        and is_rydberg(fitter.model)
        and (settings.axes == axis).all()
        and (settings.signs == sign).all()
    ):
        yield Finding(
            "rydberg_convention",
            "Every preparation is all 1s, which here means that every atom starts in the Rydberg state. "
            "Braket and Bloqade write 1 for the ground state, and list atom 0 first. If the table follows "
            "their convention, exchange 0 and 1 in the preparations and outcomes, and put atom 0 last. The "
            "fit may not reveal this mistake: a pair of atoms fits equally well with V − Δ in place of Δ.",
        )


def _faults_in_words(record: Record, faulty: Mask) -> str:
    """Name the rows that were set aside."""
    settings = record.settings
    clock = "β" if record.process.thermal else "time"
    places = []
    times = np.unique(settings.times[faulty])
    for time in times[:_SHOWN]:
        at_time = settings.times == time
        rows: NDArray[np.intp] = np.flatnonzero(faulty & at_time)
        names = listing((_name(settings, row) for row in rows), most=_SHOWN)
        every = "all " if len(rows) == at_time.sum() > 1 else ""
        places.append(f"{every}at {clock} {time:g} ({names})")
    if len(times) > _SHOWN:
        places.append(f"and at {len(times) - _SHOWN} more")
    count = int(faulty.sum())
    what = "1 row contradicts" if count == 1 else f"{count} rows contradict"
    return (
        f"{what} the rest, and {'was' if count == 1 else 'were'} set aside as faulty: {', '.join(places)}. "
        "`data.set_aside` lists their indices in `record.settings`."
    )


def _name(settings: Settings, row: int) -> str:
    if settings[[row]].tilted:
        return f"setting {row}"
    basis = basis_label(settings.bases[row])
    return (
        f"{basis} from |{prep_label(settings.axes[row], settings.signs[row])}⟩"
        if settings.axes[row].any()
        else basis
    )
