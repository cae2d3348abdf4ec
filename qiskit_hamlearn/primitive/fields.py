"""The fields of `result.data`, as the manual's reference lists them.

The table is plain data, and imports nothing. A key names one field, or several that are separated by commas.
Arrays by qubit follow the model's qubits, and the unit of time is `result.metadata["time_unit"]`.
"""

FIELDS: dict[str, dict[str, str]] = {
    "Coefficients": {
        "coeffs, stds": (
            "Each term's coefficient and its standard error, in the order of `model.terms`, in radians per "
            "unit of time. The standard error of an undetermined term is infinite."
        ),
        "covariance": (
            "The covariance of the coefficients, as a SciPy sparse array of shape (terms, terms). Terms that "
            "lie far apart count as uncorrelated."
        ),
        "bias": (
            "The likely size of each coefficient's systematic error, in the unit of `coeffs`. `stds` does "
            "not include it."
        ),
        "parameters, parameter_stds": (
            "The model's free parameters and their standard errors, in the order of "
            "`model.parameters.names`. They differ from the coefficients only if terms are tied, as in the "
            "models of ions, atoms and hopping."
        ),
        "constrained_stds": (
            "Each term's standard error if the undetermined combination of terms is held at its nominal "
            "value. It is present with the finding `undetermined_combination`."
        ),
    },
    "Quality of the fit": {
        "reduced_chi2": (
            "χ² per degree of freedom, which is near 1 if the model explains the data. It is NaN unless the "
            'method is `"fit"`.'
        ),
        "p_value": (
            'The probability of so large a χ² if the model is right. It is NaN unless the method is `"fit"`.'
        ),
        "qubit_chi2": (
            "For each qubit, χ² per degree of freedom of the measurements that involve it. It is empty "
            'unless the method is `"fit"`.'
        ),
        "set_aside": (
            "The indices in `record.settings` of the faulty rows that the fit left out. It is present for "
            "a table of recorded data, and empty unless there is the finding `faulty_rows`."
        ),
    },
    "Preparation, readout and timing": {
        "readout, readout_stds": (
            "For each qubit, P(read 1 given 0) and P(read 0 given 1) with their standard errors, in arrays "
            "of shape (qubits, 2). The slope methods give NaN for a qubit whose readout they did not "
            "calibrate."
        ),
        "preparation": (
            "For each qubit, the probability that it is prepared in the opposite state. It is empty where "
            "the method does not model that."
        ),
        "time_offset, time_offset_std": (
            "The time for which the Hamiltonian acts in addition to each circuit's own, as during a pulse's "
            "edges, and its standard error. Both are numbers in the unit of time, and are 0 if no offset was "
            "fitted."
        ),
    },
    "Decay": {
        "rates, rate_stds": (
            "Each dissipator's rate and its standard error, in the order of `model.dissipators`, per unit of "
            'time. They are empty if the model has no dissipators, or the method is not `"fit"`.'
        ),
        "decay, decay_stds": (
            "For each qubit, the rates of relaxation and of dephasing with their standard errors, in arrays "
            "of shape (qubits, 2), per unit of time. They are present with the finding `decay_added`."
        ),
        "fading, fading_std": (
            "One overall rate at which all means decay, per unit of time, and its standard error. They are "
            "present with the finding `fading_added`, for a model that is too large for dissipators."
        ),
    },
    "Idle devices and Ramsey curves": {
        "t1, t1_stds": (
            "Each qubit's T1 and its standard error, in the unit of time. The three lifetimes are present "
            "for an idle device with echoes and for Ramsey curves with decay, and are infinite for a qubit "
            "that shows no decay."
        ),
        "t2, t2_stds": "Each qubit's T2 under an echo and its standard error, in the unit of time.",
        "t2_ramsey, t2_ramsey_stds": (
            "Each qubit's Ramsey T2 and its standard error, in the unit of time. It is the time at which the "
            "envelope of a Ramsey curve, without the beat of charge parity, falls to 1/e."
        ),
        "parity, parity_stds": (
            "For each qubit, the ν by which charge parity splits its frequency into f ± ν, and its standard "
            "error, in cycles per unit of time (Hz on a device). They are present for an idle device with "
            "echoes, or with the finding `parity_added`."
        ),
        "slow_noise, slow_noise_stds": (
            "For each qubit, the standard deviation of its frequency from shot to shot, and its standard "
            "error, in cycles per unit of time (Hz on a device). They are present for an idle device with "
            "echoes, or with the finding `slow_noise_added`."
        ),
        "excitation, excitation_stds": (
            "Each qubit's rate of thermal excitation from 0 to 1 and its standard error, per unit of time. "
            "They are present for an idle device with echoes, or with the finding `excitation_added`."
        ),
        "drift": (
            "For each qubit, the rms distance in Hz between its mean frequency and its frequency at the "
            "start or the end of the run, which the standard error of its Z term includes. It is present for "
            "an idle device with echoes."
        ),
        "drift_from_spans": (
            "Whether the record says when each circuit ran. If it is false, `drift` rests on an order of the "
            "circuits that was inferred from the data."
        ),
        "z_drift, z_drift_stds": (
            "For each qubit, the change of its Z coefficient from the shortest delay to the longest, and its "
            "standard error, in radians per unit of time. They are present with the finding `drift_added`."
        ),
        "marked_qubits": (
            "A dict from each qubit whose values are in doubt, in the model's numbering, to the reason. It "
            "is present for an idle device with echoes, and empty when all is well."
        ),
        "marked_edges": "The same for the ZZ couplings, with pairs of qubits as the keys.",
    },
    "Gate noise": {
        "gate_pairs": (
            "The pairs of the model's qubits that share a two-qubit gate, in an array of shape (pairs, 2). "
            "It is present wherever the fit models gate noise, as are the other `gate_` and `stray_` fields "
            "and `calibrated_gate_errors`."
        ),
        "gate_errors, gate_error_stds": (
            "For each of those pairs, the average infidelity of one gate and its standard error. It includes "
            "the decay while the qubits wait, so on a device it lies above the calibration."
        ),
        "calibrated_gate_errors": "For each of those pairs, the backend's own figure, or NaN if it has none.",
        "stray_names": (
            "The Pauli P of each coherent error exp(−iαP/2) that one step, layer or copy of the circuit adds "
            'up to. Each is a sparse name on the physical qubits, such as `"Z3 Z4"`.'
        ),
        "stray_angles, stray_angle_stds": (
            "The angle α of each of those coherent errors and its standard error, in radians."
        ),
        "fixed_rotations, fixed_rotation_stds": (
            "For each term P, the angle δ of a rotation exp(−iδP) that the evolution adds however short its "
            "time, and its standard error, in radians. They are present with the finding `rotations_added`."
        ),
        "signal_loss": (
            "For each term, the fraction of its signal that gate noise removed. It is present for the slope "
            "methods and for Gibbs states."
        ),
    },
    "A layer's Pauli noise": {
        "decay_paulis": (
            "The sets of Paulis that the layer maps into each other, so that only their mean decay can be "
            'learned, as strings on the model\'s qubits such as `"X0, X0 Z1"`. It is present for a layer '
            "whose dissipators are all Pauli errors, unless control has added other gates than Paulis."
        ),
        "decay_rates, decay_rate_stds": (
            "For each of those sets, the mean decay rate Γ per layer and its standard error. A Pauli's "
            "fidelity in one layer is exp(−Γ)."
        ),
        "polarisation, polarisation_stds": (
            "For each qubit, the rate per layer at which relaxation raises ⟨Z⟩, and its standard error. They "
            "are present for a layer with Pauli noise and no control, and are not part of `rates`, because a "
            "twirl removes this effect."
        ),
    },
    "Pulses of control and echoes": {
        "pulse_angles, pulse_angles_stds": (
            "For each qubit, the over-rotation of one π pulse in radians, and its standard error. They are "
            "present if the plan uses control, and NaN for a qubit that gets no pulse."
        ),
        "pulse_errors, pulse_errors_stds": (
            "For each qubit, the fraction of its Bloch vector that one pulse removes, and its standard "
            "error. They are present under control if the model has dissipators, and for the echoes of a "
            "layer's Pauli noise."
        ),
        "control_loss": (
            "For each cycle and qubit, the λ of the contrast exp(−λ) that is left in the longest circuit, in "
            "an array of shape (cycles, qubits). It is present under control if the model has no dissipators."
        ),
    },
}
