"""A pulse experiment as OpenQASM 3 programs with OpenPulse calibrations."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import cast

import numpy as np
from numpy.typing import NDArray

from ..evolutions.pulse import Drive, PulseEvolution
from ..experiment.settings import Settings
from ..model.waveform import Waveform, value_at
from ..records.tables.labels import basis_label, prep_label

# sx takes |0⟩ to the −Y eigenstate, and +Y to |0⟩. Every control stack has rz, sx and x.
_PREPARE = {
    "0": (),
    "1": ("x",),
    "+": ("sx", "rz(pi / 2)"),
    "-": ("sx", "rz(-pi / 2)"),
    "r": ("sx", "rz(pi)"),
    "l": ("sx",),
}
_ROTATE = {"I": (), "X": ("rz(pi / 2)", "sx"), "Y": ("sx",), "Z": ()}


def pulse_program(evolution: PulseEvolution, settings: Settings, index: int) -> str:
    """Return one setting's program, from the line after its version on."""
    return "\n".join(_program(evolution, settings, index)) + "\n"


def _program(evolution: PulseEvolution, settings: Settings, index: int) -> Iterator[str]:
    physical = evolution.physical_qubits or range(evolution.num_qubits)
    wires = [f"${qubit}" for qubit in physical]
    time, everything = float(settings.times[index]), ", ".join(wires)
    signals = settings.sequences[index].signals
    evolution = cast("PulseEvolution", evolution.at(dict(signals)))
    prep, basis = prep_label(settings.axes[index], settings.signs[index]), basis_label(settings.bases[index])
    read = [wire for wire, letter in zip(wires, basis[::-1], strict=True) if letter != "I"]

    yield 'defcalgrammar "openpulse";'
    yield 'include "stdgates.inc";'
    if time:
        yield from _declarations(evolution, physical)
        yield f"defcal flat_top {everything} {{"
        yield from (f"    {line}" for line in _tones(evolution, physical, time))
        yield "}"
    yield f"bit[{len(read)}] c;"
    for wire, letter in zip(wires, prep[::-1], strict=True):
        yield from (f"{gate} {wire};" for gate in _PREPARE[letter])
    yield f"barrier {everything};"
    if time:
        yield f"flat_top {everything};"
        yield f"barrier {everything};"
    for wire, letter in zip(wires, basis[::-1], strict=True):
        yield from (f"{gate} {wire};" for gate in _ROTATE[letter])
    yield f"barrier {everything};"
    yield from (f"c[{bit}] = measure {wire};" for bit, wire in enumerate(read))


def _declarations(evolution: PulseEvolution, physical: Sequence[int]) -> Iterator[str]:
    yield f"// dt = {evolution.dt!r} s"
    # The reference parser takes no `extern` before a port or a frame.
    yield "cal {"
    yield from (f"    port d{q};" for q in sorted({physical[d.qubit] for d in evolution.drives}))
    yield from (f"    frame q{q}_frame;" for q in sorted({physical[d.frame] for d in evolution.drives}))
    if evolution.edge.duration:
        yield "    extern gaussian_square(complex[float[64]], duration, duration, duration) -> waveform;"
    else:
        yield "    extern constant(complex[float[64]], duration) -> waveform;"
    yield "}"


def _tones(evolution: PulseEvolution, physical: Sequence[int], time: float) -> Iterator[str]:
    width, rise = round(time / evolution.dt), round(evolution.edge.duration / evolution.dt)
    sigma = evolution.edge.sigma / evolution.dt
    drives = evolution.tones()
    for number, drive in enumerate(drives):
        locked = f"q{physical[drive.frame]}_frame"
        frequency = f"get_frequency({locked}){_plus(float(value_at(drive.detuning, 0.0)))}"
        phase = f"get_phase({locked}){_plus(drive.phase)}"
        yield f"frame tone{number} = newframe(d{physical[drive.qubit]}, {frequency}, {phase});"
    for number, drive in enumerate(drives):
        if isinstance(drive.amplitude, Waveform) or (drive.leads_frame and np.ptp(drive.detuning.values)):
            samples = _samples(evolution, drive, time)
            listed = ", ".join(
                f"{each.real:.9f} {'-' if each.imag < 0 else '+'} {abs(each.imag):.9f}im" for each in samples
            )
            yield f"waveform samples{number} = {{{listed}}};"
            shape = f"samples{number}"
        elif rise:
            shape = f"gaussian_square({drive.amplitude!r}, {width + 2 * rise}dt, {width}dt, {sigma:.12g}dt)"
        else:
            shape = f"constant({drive.amplitude!r}, {width}dt)"
        yield f"play(tone{number}, {shape});"
    for qubit, drive in {d.frame: d for d in drives[::-1] if d.leads_frame}.items():
        edges = evolution.edge.duration * float(drive.detuning([0.0, time]).sum())
        yield f"shift_phase(q{physical[qubit]}_frame, {float(drive.turned(time)) + 2 * np.pi * edges!r});"


def _samples(evolution: PulseEvolution, drive: Drive, time: float) -> NDArray[np.complex128]:
    """Return the envelope in the middle of each sample, with the phase that a changing detuning adds."""
    edge = evolution.edge
    times = (np.arange(round((time + 2 * edge.duration) / evolution.dt)) + 0.5) * evolution.dt - edge.duration
    inside = times.clip(0, time)
    heights = edge.height(edge.duration - np.abs(times - inside)) if edge.duration else 1.0
    beyond = (times - inside) * value_at(drive.detuning, inside) - times * value_at(drive.detuning, 0.0)
    return np.asarray(
        heights * value_at(drive.amplitude, inside) * np.exp(1j * (drive.turned(inside) + 2 * np.pi * beyond))
    )


def _plus(value: float) -> str:
    return f" {'+' if value > 0 else '-'} {abs(value)!r}" if value else ""
