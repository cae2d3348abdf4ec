"""A saved run is one file with a whole record: the circuits, their outcomes and the model.

`record.save(path)` writes it, and `Record.load(path)` and `analyze(path)` read it. It is a zip archive of
`header.json` and NumPy arrays, with nothing pickled, so `numpy.load(path)` opens it without this package.

The format's version is 3. The marks (v2) and (v3) below show what came with versions 2 and 3. Every later
release will read all of these versions. A newer version, or an array that this release does not know, is
refused with a message that says so.

### Arrays

There are S settings, each of which is one circuit, and n qubits. The Paulis X, Y and Z are numbered 1, 2 and
3.

| array | shape | type | meaning |
|---|---|---|---|
| `times` | S | float64 | The evolution time that was really used, or β. At 0 nothing evolves. |
| `axes` | S × n | uint8 | The Pauli whose eigenstate is prepared, or 0 if the black box makes the state |
| `signs` | S × n | int8 | That eigenstate's eigenvalue, ±1 |
| `bases` | S × n | uint8 | The Pauli that is measured, or 0 if the qubit is not measured |
| `shots` | S | int64 | The number of shots of each setting |
| `groups` | S | int64 | The setting's role in a slope method: see below |
| `bits` | all shots × ⌈n/8⌉ | uint8 | The outcomes, setting after setting |
| `means` | S | float64 | In place of `bits`: the mean of the product of each setting's measured Paulis |
| `stds` (v2) | S | float64 | The standard errors of `means`, if a table stated them |
| `sequence` (v2) | S | int64 | The index of each setting's entry in the header's `sequences` |
| `prep_angles` (v2) | S × n × 2 | float64 | The Bloch angles θ and φ of the preparation, where `axes` is 4 |
| `basis_angles` (v2) | S × n × 2 | float64 | The same for the measurement, where `bases` is 5 |
| `jobs` (v2) | S | int64 | The sampler job that took each setting's first shots |
| `spans` (v3) | S × 2 | float64 | The POSIX times at which the setting's execution began and ended |
| `rounds` (v3) | S | int64 | For a run in rounds, the number of each setting's round, from 0 |

In `bits`, qubit q is bit q % 8 of byte q // 8, and 1 is the eigenvalue −1. `groups` is the setting's
partition, or for Gibbs states its group in the median of means. It is −2 for a circuit that checks the bound,
and −1 for a setting in no group. A span runs from the start of the first chunk of a job that ran the setting
to the end of the last.

The arrays marked with a version are left out if they do not apply or are not known. `spans` is left out
unless the sampler reported them for every job.

### Header

- `format` and `version` are `"qiskit-hamlearn run"` and 3.
- `model`, `process`, `protocol` and `sequences` (v2) are described below.
- `layout` is the physical qubit behind each qubit, and `device_qubits` is the device's number of qubits. Both
  are null without a device.
- `notes` are the warnings from the taking of the data, which every analysis repeats.
- `device` (v2) is the backend's name, `date` (v2) is when the last shots were taken, in ISO 8601, and
  `known_readout` (v2) is each qubit's P(1|0) and P(0|1), if you gave them. Each is left out if unknown.
- `parts` (v3) lists each run's own header, if the record has several runs. The file's header then has only
  `format`, `version` and `model` besides, and each array's name begins with `part0.`, `part1.` and so on.

### The model

`model` is null for imported data that have none. Otherwise it has these keys:

- `terms`, with a `bound` and a `nominal` value for each.
- `shared`, the groups of terms with one coefficient, and any other `ties` (v2).
- `dissipators`, each with its `name`, `qubits` and `bound`, and the `real` and `imag` parts of its jump
  operator.
- `candidates` (v3), for unknown terms. It has their `weight`, `bound` and `edges`, and `known` says whether
  the `terms` are known or only the start of the search.
- `signals` (v3), if there are any, each with its `name`, `model`, `shape` and `values`.
- `knots` (v3), if there are any, with their `times` and the indices of their `terms`.

### The process

`process` says how time acts. It has the `unit` of time, and one of these as its `kind`:

- `continuous` is exp(−iHt).
- `product` is k equal steps, where k is `steps`, or else ⌈t / `step`⌉. In each step the `stages` act in
  order. A stage maps labels to weights w, and is exp(−i (t/k) Σ w θ P). The terms that no stage lists, and
  the dissipators, then act for t/k.
- `pulse` is exp(−iH(t + t₀)) between two small rotations from the pulse's edges, with t₀ near `offset`.
- `gibbs` is the state exp(−tH)/Z.
- `unknown` is for imported data, and is continuous up to a possible offset of the times.

It may also have these keys:

- `recorded` (v2) is true for imported data whose evolution the user has described.
- `corrections` (v3) is for a compensated layer. By label, it gives the φ of each exp(−iφP) that was added to
  the intended gates.
- `gates` (v2) describes the noisy gates that the evolution was compiled to. It has one step as `parts`, of
  which several make a symmetric step. A part has `moves`, which are stages of rotations; `gates`, each with
  its `name`, `qubits`, `slot` among the moves, Clifford `axes`, `count`, and calibrated `error`, `duration`
  and `zz`; and `pulses`, each as `[qubit, slot, Pauli, sign]`. Beside `parts` are `adjustable`, the `counts`
  of steps by time, `layout`, `t1` and `t2`. Only the fit reads these, and the source of
  `experiment/gates.py` documents them.

### Sequences

A sequence describes the gates and signals inside a circuit's evolution. It runs its `segments` in order,
`repeats` times over. In a circuit of time t, a segment lets the evolution act for `share` · t / `repeats`,
and then applies its `gates`. A gate `[qubit, axis, angle]` is exp(−i angle σ/2). A segment whose `share` is
−1 is the inverse of a Gibbs state's preparation. A segment's `stage` is null in any circuit that was run.

A sequence's `steps`, if not null, is the number of product steps in each segment. Its `signals` (v3) maps
each signal's name to a constant value, or to a waveform's `times` and `values`.

### The protocol

`protocol` has the `method` that the run was planned for, and what that method's estimator needs. If it is
known, `source` (v3) says where the shots came from: `simulator`, `qpu`, or `elsewhere` for counts that a user
brought.

For `fit`, each further key may be left out, and none of them decides which effects are fitted:

- `precision` and `failure_probability` are those that were asked for, and `priors` (v3) has those that differ
  from the defaults.
- A plan with echoes adds the `repetition_delay` in seconds, and in `absent_edges` any pairs that the device
  couples and the model does not.
- The last of several rounds adds its `stage`, whether it is fitted `apart` as a run of its own, whether it is
  the `last` that the shots allow, and its `planned_error`. Its `history` has the shots and the expected
  largest error after each earlier fit.
- The key `layer_noise` of version 2 is ignored, since the circuits give the same information.

For `chebyshev`, the further keys are:

- `partitions`, `num_settings`, and in `probes` the index of each term's pair of prepared and measured Paulis.
- The polynomial's `degree`, and whether it goes `through_origin`.
- `reference_time`, at which the settings of group −1 are reference circuits; `noisy_gates`, which says
  whether gate noise is corrected, without proof; and `gate_counts`, pairs of a time and its number of gates.
- Any `precision` and `failure_probability`, and `unchecked` if the shots were too few to check the bound.

`guaranteed` has the same keys, and the paper's A, L, N and K as `max_time`, `num_nodes`, `shots_per_node` and
`num_groups`.

For Gibbs states, `powers` and `odd` describe the polynomial in place of `degree`, and `bias` is the proved
bound. On a backend, `gate_errors` has the sum of the calibrated gate errors in each qubit's light cone.
"""
