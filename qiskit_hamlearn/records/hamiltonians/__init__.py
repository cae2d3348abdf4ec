"""A Hamiltonian file lists Pauli terms with their real coefficients, one term in each row.

```text
term,coeff
IZZ,0.5
XII,-1.25
```

`read_hamiltonian(path)` returns it as a `SparsePauliOp`, and `hamlearn simulate FILE` learns it back. The
coefficients are in radians per unit of time, and qubit 0 is the rightmost letter.

The first column may also be called `pauli`, `label` or `operator`, and the second `coefficient`, `value`,
`weight` or `J`. A text file with just these two columns needs no header. The file may also be a workbook, or
JSON with rows, columns, or an object from terms to coefficients. The file `coefficients.csv` that `--out`
writes is a Hamiltonian file, once you have filled in or removed the row of any undetermined term.

### Other ways to name the qubits

- The terms may all be sparse names such as `Z0 Z1`. The Hamiltonian then ends at the highest qubit named.
- A column `qubits`, `sites` or `indices`, or several columns such as `i` and `j`, may list each term's
  qubits. The first letter then acts on the first qubit listed, as in `SparsePauliOp.to_sparse_list`. Beside
  labels that span all qubits, the list must agree with the label, unless the column only gives the labels'
  length, their weight or the row's number.

### Units and other columns

Coefficients in an angular unit such as `rad/us` or `1/s`, or in atomic units, are read as they are. Any other
unit or column is named in a Python warning, except for columns of errors and bookkeeping. A file is refused
if it has any of these:

- Two different units.
- Hertz or `/2π` in a heading, a comment, a row or column of units, a cell or a JSON key. These leave it
  unclear whether the factor 2π is included, so convert to radians per unit of time. The words `GHZ state`, or
  a field as in `hz = 0.5`, do not count as a unit.
- Another scale, such as `meV`, `deg` or `x 1e-3`, or a heading such as `2*J` or `log coeff`.
- A column `imag`, `phase`, `sign` or `factor` that would change a coefficient.
- A repeated term, or labels of different lengths.

### Files of terms

`read_terms(path)` and `--terms FILE` take the same files, and ignore the coefficients. They also take bare
labels separated by line ends, commas or spaces, and bare sparse names separated by line ends or commas.
"""
