"""All tables and Hamiltonian files go through one reader, which accepts what spreadsheets and scripts write.

- **Encoding:** UTF-8 and UTF-16 with or without a byte-order mark, UTF-32 with one, and legacy code pages.
- **Separator:** comma, semicolon, tab or spaces, with any line ends.
- **Header:** any letter case and order of columns, with spaces or underscores between words.
- **Skipped lines:** title lines above the header, empty rows, `#` comments and a repeated header.
- **Units:** a row under the header may give the units that the headings lack. A dash or `n/a` in it means
  that the column has none.
- **Numbers:** a decimal point or comma, thousands separators and exponents. A negative number may be written
  as `−0.5`, `(0.5)` or `0.5-`, and a count as `12.0`.
- **Labels:** any letter case. A label may be protected from a spreadsheet as `'01`, `="01"` or `|01>`, and
  leading zeros that a spreadsheet has dropped are restored.

A damaged cell stops the reading, and the message says where it is:

```text
rabi.csv, line 14, column 1 (time): '#DIV/0!' is not a number. Correct it, or remove the row.
```

The following are refused too, because they could mean two things or because digits have been lost.

- `1,234` in a file with tabs, `1.234` in a file with semicolons, or a count of `1.000`, if no other number
  shows which decimal mark the file uses. Write no thousands separator, or write a fourth decimal.
- A label that a spreadsheet has changed: an outcome such as `1.01E+15`, long outcomes with only zeros after
  their 15th digit, the preparation `#NAME?` that it makes of `+-0`, or a shortened preparation such as `0`
  where other rows suggest that it was `+0`. Go back to the original file, and import the column as text.
- Both a column `time` and a column `beta`, or one column name twice. Rename one of them.
- One unit in a heading, and another in the row of units. Keep the right one.
- Standard errors as large as the spread of single shots, with no column `shots`. Give the errors of the
  means.

One kind of damage cannot be detected. If a spreadsheet has changed the preparation `+0` into `0`, and no
other row hints at that, it is read as `00`.
"""
