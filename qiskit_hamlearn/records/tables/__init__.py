"""A table holds measurements that were taken anywhere, with any times, preparations and bases.

`analyze(table, model)` and `hamlearn analyze` learn from a table, and `Record.load(path)` only reads it. Each
row says what was done and what came out. In every label, qubit 0 is the rightmost character. This table has
counts:

```text
time,prep,basis,outcome,count
0.25,10,IX,0,301
0.25,10,IX,1,211
```

This one has expectation values:

```text
time,prep,observable,expectation,shots
0.25,++,IX,0.176,512
0.25,++,ZY,-0.52,512
```

The rows may come in any order. Rows with the same time, preparation and basis are pooled, with a warning if
their means disagree. Prefer counts if you have them: means are taken to be independent, even if they came
from the same shots.

### Sources

- CSV or other delimited text, either plain or packed with gzip, bzip2, xz or zip.
- A workbook (`.xlsx`), which needs `openpyxl`. Only one of its sheets may contain a table. A merged cell
  applies to every row that it spans, and a heading may have several levels.
- JSON: a list of rows, one row on each line, or an object of columns.
- A pandas data frame. A named index counts as columns.
- A list of rows. They may be dicts, named tuples, or lists that follow a first list of column names.
- A dict of columns, or a structured NumPy array. In a dict, a single value applies to every row.
- A `ScatterTable` of qiskit-experiments, its artifact, its data frame, or that frame saved as CSV.

### Columns that say what was done

The names in brackets are some of the other headings that are understood.

- `time` (`t`, `delay`, `tau`, `duration`, `depth`, `layers`) is the evolution time. Its unit may be in the
  heading, as in `time (µs)` or `t_ns`, in a row or a column of units, or after each number. Mixed units need
  the argument `time_unit`. A NumPy duration keeps its unit. The durations of Python, pandas and workbooks are
  read in seconds, unless `time_unit` converts them.
- `prep` (`initial state`, `init`) is the prepared product state, with one of `0 1 + - r l` for each qubit, as
  in `Statevector.from_label`.
- `basis` or `observable` (`pauli`, `axis`) has `X`, `Y` or `Z` for each measured qubit and `I` for any other,
  or is a sparse name such as `Z0 Z1`. Outcomes and populations with no basis are in the Z basis.
- `axes` and `prep_axes` take the place of `basis` and `prep` for directions other than X, Y and Z.
- `qubit` (`qubits`, `site`, `ion`, `atom`) names the qubits that the row is about.
- `beta` takes the place of `time` and `prep` for a Gibbs state, and is its inverse temperature.
- `steps` gives each row its own number of Trotter steps, if `analyze` is given a `TrotterEvolution`.

### Columns that say what came out

A table uses one of these forms.

- `outcome` and `count`: a bit string, and how often it occurred. The string has one bit for each measured
  qubit or one for every qubit, and may be written in hexadecimal. The bit 0 is the eigenvalue +1. With no
  column `count`, each row is one shot.
- `counts`: a dict as Qiskit gives it, such as `{"01": 480, "11": 20}` or `{"0x1": 480}`, either as an object
  or as text. A `BitArray` is accepted too.
- `outcome`, `probability` and `shots`: the probabilities of one setting must add up to 1.
- `expectation` (`mean`, `value`): the mean of the observable, from −1 to 1.
- `P1` (`population`) or `P0`: the fraction of shots in which one qubit gave 1, or 0. `(%)` in the heading
  means per cent.
- `ones` and `shots`: how many shots gave 1, and out of how many.
- `X`, `<ZZ>`, `Z0 Z1` and so on: one column of means for each observable. An empty cell was not measured.
- `00`, `01` and so on, or `P00`, `P01` and so on: one column of counts or probabilities for each outcome.
- `P_q0`, `n1`, `site 2` and so on: one column of populations for each qubit. `P0`, `P1` and so on mean the
  same where a row measures several qubits.

A mean or a population needs either `shots` or a standard error. The error's column is `std`, `stderr`, `err`
or `variance`, or for one of several columns of means `X_err` or `X (std)`. A cell may also contain both value
and error, as in `0.52 ± 0.03`. Errors that are just shot noise are converted back into numbers of shots,
because as weights they would pull the fit towards ±1. Other errors are used as they are, but if `shots` is
given too, they are never taken to be smaller than the shot noise.

An observable may have a minus sign, as in `-Z`, both in a heading and in the column `observable`. A heading
that is any other function of a measured value, such as `<Z^2>`, `|Z|`, `1-Z`, `Z/2` or `Z0-Z1`, is never read
as that value. A superscript counts as a qubit's number only if some heading has the superscript 0 or 1.

A warning names any column that was not used, since an amplitude or a detuning could change what the rows
mean. Only bookkeeping is ignored silently: numbers of rows, runs and jobs, dates, notes, and the name of a
single device or sample.

### Any axes

```text
time,prep,axes,outcome,count
0.5,01,2.28876:0.56736 1.5708:0,10,37
```

The columns `axes` and `prep_axes` give `theta:phi` for each qubit, separated by spaces, with qubit 0 last.
These are the Bloch angles of the prepared state, or of the state whose outcome is 0. They are in radians,
unless the heading says `(deg)` or `(pi)`. A letter of a label may replace a qubit's angles, such as `I` for a
qubit that was not measured.

A direction is read as a Pauli axis if it equals that axis to the digits given, and lies within 0.004 rad of
it. Only `method="fit"` takes other directions.

### One table for several qubits

With a column `qubit`, a row's labels may span only that row's qubits. If it names several, the lowest is the
rightmost character. The table's qubits are matched to the model's in one of two ways:

- If all their numbers are below the model's number of qubits, they keep those numbers.
- If there are as many as the model has, such as 22 and 23 for a model of two, they are numbered from 0 in
  ascending order. `record.layout` then keeps the table's numbers.

If `prep` also spans only the row's qubits, the others are taken to be in |0⟩. A warning says so if the model
couples qubits.

### Curve tables of qiskit-experiments

`analyze(data.artifacts("curve_data"), model)` reads the rows of the category `raw`, or the `formatted` ones
if there are no others. The library stores the estimate (k + ½)/(shots + 1) in `yval`, and that is converted
back into the count k. What else is assumed depends on the column `analysis`:

- For `T1Analysis`, `T2RamseyAnalysis` and `RamseyXYAnalysis`, `xval` is in seconds, and the circuits are the
  library's own. Its Ramsey circuits add π × `osc_freq` to the coefficient of Z, and a warning says so.
- For `T2HahnAnalysis` and `ZZRamseyAnalysis`, `xval` is in seconds, and you must add the columns `prep` and
  `basis`. The table does not record the echo pulses, so the model must describe only what they leave.
- For any other analysis, you must add `prep` and `basis`. A warning says that `xval` was taken as the time,
  and `yval` as the probability of 1.

Columns `prep` and `basis` that you add always take precedence. If `xval` reaches 0.1, it is assumed to have
been converted from seconds already, and is read with no unit.
"""
