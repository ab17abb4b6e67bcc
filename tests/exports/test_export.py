import csv
import io
import json
import os
import shutil
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from deltalake import DeltaTable, write_deltalake

from chaseplan.errors import InputError
from lakechase.engines.frame_compat import from_arrow
from lakechase.exports.table_writers import write_table
from lakechase.filesystem.folder import Folder
from lakechase.filesystem.safe_names import file_names
from lakechase.relations import sql_rows
from lakechase.relations.database import Database
from lakechase.relations.frame_rows import FrameRows
from lakechase.sources import Source
from platforms import DEFAULT, DEFAULTS, DELTA, configured

pytestmark = pytest.mark.quick_cases(3, frames=1)

FORMATS = ["delta", "parquet", "csv"]
KEPT = {
    "int": "-42",
    "bigint": "1152921504606846976",
    "double": "0.00000015",
    "float": "0.1",
    "decimal(10,2)": "1.5",
    "boolean": "true",
    "date": "2021-03-04",
    "timestamp": "2021-03-14T02:30:00.5Z",
    "timestamp_ntz": "2021-03-14T02:30:00Z",
}
LOST = [("int", "007"), ("int", "_:n1"), ("decimal(10,2)", "1.005"), ("boolean", "yes"), ("date", "2021-13-04")]
LOST += [("timestamp", "2021-03-14"), ("timestamp_ntz", "2021-x"), ("double", "1.50"), ("int", "9999999999")]
AWKWARD = [("a,b", 'say "hi"'), (" a ", "two\r\nlines"), ("=1+1", "-5"), ("é\\", "null")]


@pytest.fixture
def engine(executor, request):
    """The local executor's database, or a session."""
    return Database() if executor == "local" else request.getfixturevalue("sail")


def rows_of(engine, rows, width=2):
    if not rows:
        return rows_of(engine, [("", "")]).where("c0 = 'a'")
    table = pa.table({f"c{i}": pa.array([row[i] for row in rows], pa.string()) for i in range(width)})
    if isinstance(engine, Database):
        return sql_rows.from_arrow(engine, table)
    return FrameRows(from_arrow(engine, table))


def write(engine, out, format, rows=AWKWARD, name="p", **options):
    columns = [("id", "string"), ("name", "string")]
    return write_table(rows_of(engine, rows), name, str(out), format=format, columns=columns, **options)


def check_types(engine, load, format):
    kinds, row = zip(*KEPT.items(), *LOST, strict=True)
    columns = [("a b", kind) for kind in kinds]
    rows = rows_of(engine, [row], len(row))
    inputs = load.resolve(write_table(rows, "typed", str(load.folder / "out"), format=format, columns=columns))
    assert load.rows(inputs) == {"typed": [row]}
    assert [kind for _, kind in inputs.columns["typed"]] == [*KEPT, *["string"] * len(LOST)]


@pytest.mark.parametrize("format", ["delta", "parquet"])
def test_a_column_gets_its_type_only_if_no_value_changes(engine, load, format):
    check_types(engine, load, format)


def check_replacing(engine, load, out, format):
    for rows in (AWKWARD, [], [], AWKWARD[:1]):
        location = write(engine, out, format, rows)
        assert load(Source(location, predicate="p"), p=2) == {"p": sorted(rows, key=repr)}


@pytest.mark.parametrize("format", FORMATS)
def test_an_export_replaces_the_one_before(engine, load, format):
    # The local executor leaves a Delta table behind brackets to a session.
    out = "my (out) é" if isinstance(engine, Database) and format == "delta" else "my [out]"
    check_replacing(engine, load, load.folder / out, format)


@pytest.mark.parametrize("format", FORMATS)
def test_s3(engine, load, s3, format):
    check_replacing(engine, load, f"{s3}/out", format)


def check_parts(load, monkeypatch, small_on):
    for limit, is_folder in ((9, False), (1, True), (1, True), (9, False)):
        monkeypatch.setattr("lakechase.exports.table_writers.MAX_ONE_FILE_ROWS", limit)
        location = write(load.spark if is_folder else small_on, load.folder / "parts", "csv")
        assert os.path.isdir(location) == is_folder
        assert load(Source(location, predicate="p"))["p"] == sorted(AWKWARD, key=repr)


def test_a_large_csv_table_is_a_folder(engine, load, monkeypatch):
    check_parts(load, monkeypatch, small_on=engine)


@pytest.mark.slow
def test_apache_spark_exports_too(apache, load_apache, monkeypatch):
    check_types(apache, load_apache, "delta")
    check_replacing(apache, load_apache, load_apache.folder / "my [out]", "parquet")
    check_parts(load_apache, monkeypatch, small_on=apache)


def test_csv_is_one_well_formed_file(engine, tmp_path):
    content = Path(write(engine, tmp_path, "csv", escape_formulas=True)).read_bytes().decode()
    header, *rows = csv.reader(io.StringIO(content, newline=""), strict=True)
    assert header == ["id", "name"] and content.endswith("\r\n")
    assert sorted(map(tuple, rows)) == sorted([*AWKWARD[:2], ("'=1+1", "-5"), AWKWARD[3]])
    assert [file.name for file in Folder(tmp_path).files()] == [".lakechase-exports/p.csv.json", "p.csv"]


def test_others_files_are_never_replaced(engine, tmp_path):
    (tmp_path / "p.csv").write_text("mine")
    write_deltalake(tmp_path / "p", pa.table({"a": [1]}))
    pq.write_table(pa.table({"a": [1]}), Path(write(engine, tmp_path, "parquet"), "mine.parquet"))
    for format in FORMATS:
        with pytest.raises(InputError, match="not written by an export"):
            write(engine, tmp_path, format)
    assert (tmp_path / "p.csv").read_text() == "mine" and DeltaTable(tmp_path / "p").version() == 0
    Path(write(engine, tmp_path, "csv", name="q")).write_text("edited")
    with pytest.raises(InputError, match="changed since"):
        write(engine, tmp_path, "csv", name="q")


def table_rows(table):
    return pq.read_table(DeltaTable(table).file_uris(), partitioning=None)


def expire_log(table):
    """What log retention does: a checkpoint stays, with the commits from its version on."""
    delta = DeltaTable(table)
    delta.create_checkpoint()
    for file in (table / "_delta_log").glob("0*"):
        if int(file.name[:20]) < delta.version():
            file.unlink()


def maintain(table):
    """Somebody rewrites the table's files, vacuums it, and lets its log expire."""
    write_deltalake(table, table_rows(table), mode="overwrite")
    assert DeltaTable(table).vacuum(retention_hours=0, enforce_retention_duration=False, dry_run=False)
    expire_log(table)


def forget_table_id(out):
    """Make the record one of those that list only files."""
    file = out / ".lakechase-exports/p.json"
    record = json.loads(file.read_text())
    file.write_text(json.dumps({name: stamp for name, stamp in record.items() if name.startswith("p/")}))


def exported_rows(table):
    return len(table_rows(table))


def check_refused(engine, out):
    before = {file: file.read_bytes() for file in (out / "p").rglob("*") if file.is_file()}
    with pytest.raises(InputError, match="so it is not replaced"):
        write(engine, out, "delta")
    assert {file: file.read_bytes() for file in (out / "p").rglob("*") if file.is_file()} == before


def test_a_delta_export_outlives_its_log_and_its_files(engine, tmp_path):
    for count in (1, 2, 3, 4):
        write(engine, tmp_path, "delta", AWKWARD[:count])
        assert exported_rows(tmp_path / "p") == count
        maintain(tmp_path / "p")


@pytest.mark.parametrize("survivor", ["commit 0", "a later commit", "a data file"])
def test_a_record_without_a_table_id_is_honoured(engine, tmp_path, survivor):
    table = tmp_path / "p"
    write(engine, tmp_path, "delta")
    if survivor == "a later commit":
        write(engine, tmp_path, "delta")
        expire_log(table)
        write(engine, tmp_path, "delta")
    forget_table_id(tmp_path)
    write_deltalake(table, table_rows(table), mode="append")
    if survivor == "a data file":
        expire_log(table)
    write(engine, tmp_path, "delta", AWKWARD[:1])
    maintain(table)
    write(engine, tmp_path, "delta", AWKWARD[:2])
    assert exported_rows(table) == 2


@pytest.mark.parametrize("has_id", [True, False], ids=["record with an id", "record without"])
@pytest.mark.parametrize("expired", [True, False], ids=["expired log", "whole log"])
@pytest.mark.parametrize("removed", ["p", "p/_delta_log"])
def test_another_table_in_an_exports_place_is_not_replaced(engine, tmp_path, has_id, expired, removed):
    write(engine, tmp_path, "delta")
    if not has_id:
        forget_table_id(tmp_path)
    shutil.rmtree(tmp_path / removed)
    for _ in range(2):
        write_deltalake(tmp_path / "p", pa.table({"a": [1]}), mode="append")
    if expired:
        expire_log(tmp_path / "p")
    check_refused(engine, tmp_path)


@pytest.mark.parametrize("earlier_exports", [0, 1])
def test_a_killed_export_claims_its_own_table_and_no_other(engine, tmp_path, monkeypatch, earlier_exports):
    create = Folder.create

    def killed_before_the_record(folder, name, content):
        if name.endswith("p.json"):
            raise KeyboardInterrupt
        return create(folder, name, content)

    for out in (tmp_path / "own", tmp_path / "other"):
        for _ in range(earlier_exports):
            write(engine, out, "delta")
        with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
            patch.setattr(Folder, "create", killed_before_the_record)
            write(engine, out, "delta")
    write(engine, tmp_path / "own", "delta", AWKWARD[:1])
    assert exported_rows(tmp_path / "own/p") == 1
    shutil.rmtree(tmp_path / "other/p")
    write_deltalake(tmp_path / "other/p", pa.table({"a": [1]}))
    check_refused(engine, tmp_path / "other")


def check_statistics(table, version, rows):
    lines = (table / f"_delta_log/{version:020}.json").read_text().splitlines()
    statistics = [json.loads(action["add"]["stats"]) for action in map(json.loads, lines) if "add" in action]
    assert sum(file["numRecords"] for file in statistics) == rows
    assert all(len(file["minValues"]) == len(file["maxValues"]) == 2 for file in statistics)


def test_a_delta_export_has_statistics(engine, tmp_path):
    check_statistics(Path(write(engine, tmp_path, "delta")), 0, len(AWKWARD))


@pytest.mark.slow
def test_a_delta_export_of_apache_spark_has_statistics(apache, tmp_path):
    check_statistics(Path(write(apache, tmp_path, "delta")), 0, len(AWKWARD))


@pytest.mark.slow
def test_statistics_need_no_change_to_the_callers_session(apache, tmp_path):
    with configured(apache, DEFAULTS["row tracking without statistics"]):
        table = Path(write(apache, tmp_path, "delta"))
        assert apache.conf.get(f"{DELTA}stats.collect") == "false"
    check_statistics(table, 0, len(AWKWARD))
    assert DeltaTable(table).metadata().configuration["delta.enableRowTracking"] == "true"
    assert not apache.catalog.listTables("global_temp")


@pytest.mark.parametrize(("mapping", "column"), [("name", "id"), ("id", "renamed")])
@pytest.mark.slow
def test_exports_under_a_platforms_defaults(apache, tmp_path, mapping, column):
    # Delta itself allows neither of these beside deletion vectors.
    chosen = [settings for name, settings in DEFAULTS.items() if name not in ("iceberg", "manifests")]
    settings = {key: value for each in chosen for key, value in each.items()}
    settings |= {**DEFAULTS[f"column mapping by {mapping}"], f"{DELTA}stats.collect": "true"}
    if column == "renamed":
        # Nor does it let a table with both column mapping and a change feed lose a column.
        del settings[f"{DEFAULT}enableChangeDataFeed"]
    table = tmp_path / "p"
    with configured(apache, settings):
        write(apache, tmp_path, "delta")
        check_statistics(table, 0, len(AWKWARD))
        apache.sql(f"DELETE FROM delta.`{table}` WHERE id = 'a,b'")
        (table / f"_delta_log/{0:020}.json").unlink()
        columns = [(column, "string"), ("name", "string")]
        write_table(rows_of(apache, AWKWARD[:2]), "p", str(tmp_path), format="delta", columns=columns)
    found = apache.read.format("delta").load(str(table)).select(column, "name").collect()
    assert sorted(map(tuple, found)) == sorted(AWKWARD[:2])


def test_a_link_is_not_followed(engine, tmp_path):
    (tmp_path / "elsewhere").mkdir()
    (tmp_path / "p").symlink_to(tmp_path / "elsewhere")
    with pytest.raises(InputError, match="link"):
        write(engine, tmp_path, "delta")


def test_file_names():
    ordinary = ["q1", "Größe der Stadt", "a.b-c_d", "问题"]
    odd = ["", ".", "..", "../x", "/etc/x", "a\\b", "a\0", "con", "x" * 999, "x" * 1000, "Q1", "é", "e\u0301", "a."]
    stems = file_names(ordinary + odd)
    assert [stems[name] for name in ordinary] == ordinary
    assert len({stem.casefold() for stem in stems.values()}) == len(stems) and stems["é"] != "e\u0301"
    assert all(0 < len(stem.encode()) <= 200 and stem[0] != "." and not {*"/\\\0"} & {*stem} for stem in stems.values())
    assert file_names(reversed(ordinary + odd)) == stems
    assert file_names(stems.values()) == {stem: stem for stem in stems.values()}
