"""Read any table that a user has. `reader.read_table` is the way in, and goes through these stages.

1. `raw_text` turns a path into bytes or text.
2. `delimited`, `workbook` or `frames` turns that into a `Table` of cells, whose rows know their lines.
3. `layout` finds the header and the body among the titles and footers, and `long_rows` applies `--where`.

The caller then chooses its columns, and parses only those, with `numbers`, `units` and the package `time`.
"""
