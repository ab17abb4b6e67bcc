"""The data of the workloads that have hand-written SQL.

With NAME DATA OUT, it runs that SQL on DuckDB, which reads the same files and writes only the answers.
"""

import sys
from pathlib import Path

import duckdb

from benchmarks import table_workloads, value_workloads

WORKLOADS = value_workloads.WORKLOADS | table_workloads.WORKLOADS


def write(name: str, scale: float, folder: Path) -> None:
    """The workload as rules.dlgp and data/."""
    workload = WORKLOADS[name]
    (folder / "rules.dlgp").write_text(workload.rules, encoding="utf-8")
    (folder / "data").mkdir()
    for table, query in workload.tables.items():
        rows = duckdb.connect().sql(query.replace("$rows", str(round(workload.rows * scale))))
        if workload.is_delta:
            from deltalake import write_deltalake

            write_deltalake(folder / f"data/{table}", rows.to_arrow_table())
        else:
            rows.write_csv(str(folder / f"data/{table}.csv"))


def main(name: str, data: str, out: str) -> None:
    workload = WORKLOADS[name]
    connection = duckdb.connect()
    for table in workload.tables:
        if workload.is_delta:
            from deltalake import DeltaTable

            connection.read_parquet(DeltaTable(f"{data}/{table}").file_uris()).create_view(table)
        else:
            connection.read_csv(f"{data}/{table}.csv").create_view(table)
    for answer, query in workload.by_hand(connection).items():
        file = Path(out, f"{answer}.csv")
        file.parent.mkdir(parents=True, exist_ok=True)
        connection.sql(query).write_csv(str(file))


if __name__ == "__main__":
    main(*sys.argv[1:])
