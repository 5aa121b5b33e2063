"""How the command line prints a scan, which in Python prints as a list."""

from typing import Any

from plpec.display.tables import Table, table_of
from plpec.public.result import result_to_json
from plpec.public.scan import Scan, parameter_names


def scan_labels(scan: Scan) -> Table:
    """The columns that tell the results apart: their parameters, or else their steps."""
    sets = scan.parameters
    names = parameter_names(sets)
    if not names:
        steps = [[str(step)] for step in range(len(scan))]
        return Table(f"Results for {len(scan):,} steps", ["step"], steps)
    rows = [[f"{values[name]:.12g}" if name in values else "" for name in names] for values in sets]
    return Table(f"Results for {len(scan):,} sets of parameters", names, rows)


def scan_table(scan: Scan) -> Table:
    labels, tables = scan_labels(scan), [table_of(result) for result in scan]
    rows = [
        (*label, *row)
        for label, table in zip(labels.rows, tables, strict=True)
        for row in table.rows
    ]
    notes = list(dict.fromkeys(note for table in tables for note in table.notes))
    return Table(labels.title, (*labels.header, *tables[0].header), rows, notes)


def scan_to_json(scan: Scan) -> dict[str, Any]:
    """A result without parameters is labelled by its number, as in earlier releases."""
    labels = [values or {"result": k} for k, values in enumerate(scan.parameters)]
    pairs = zip(labels, scan, strict=True)
    return {"results": [{"parameters": label} | result_to_json(each) for label, each in pairs]}
