import csv
import io
import os
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from deltalake import DeltaTable, write_deltalake

from chaseplan.errors import InputError
from lakechase.filenames import file_names
from lakechase.folder import Folder
from lakechase.frames import from_arrow
from lakechase.sources import Source
from lakechase.writing import write_table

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


def frame_of(spark, rows, width=2):
    if not rows:
        return frame_of(spark, [("", "")]).where("c0 = 'a'")
    return from_arrow(spark, pa.table({f"c{i}": pa.array([row[i] for row in rows], pa.string()) for i in range(width)}))


def write(spark, out, format, rows=AWKWARD, name="p", **options):
    columns = [("id", "string"), ("name", "string")]
    return write_table(frame_of(spark, rows), name, str(out), format=format, columns=columns, **options)


def check_types(load, format):
    kinds, row = zip(*KEPT.items(), *LOST, strict=True)
    columns = [("a b", kind) for kind in kinds]
    frame = frame_of(load.spark, [row], len(row))
    inputs = load.resolve(write_table(frame, "typed", str(load.folder / "out"), format=format, columns=columns))
    assert load.rows(inputs) == {"typed": [row]}
    assert [kind for _, kind in inputs.columns["typed"]] == [*KEPT, *["string"] * len(LOST)]


@pytest.mark.parametrize("format", ["delta", "parquet"])
def test_a_column_gets_its_type_only_if_no_value_changes(load, format):
    check_types(load, format)


def check_replacing(load, out, format):
    for rows in (AWKWARD, [], AWKWARD[:1]):
        location = write(load.spark, out, format, rows)
        assert load(Source(location, predicate="p"), p=2) == {"p": sorted(rows, key=repr)}


@pytest.mark.parametrize("format", FORMATS)
def test_an_export_replaces_the_one_before(load, format):
    check_replacing(load, load.folder / "my [out]", format)


@pytest.mark.parametrize("format", FORMATS)
def test_s3(load, s3, format):
    check_replacing(load, f"{s3}/out", format)


def check_parts(load, monkeypatch):
    for limit, is_folder in ((9, False), (1, True), (1, True), (9, False)):
        monkeypatch.setattr("lakechase.writing.MAX_ONE_FILE_ROWS", limit)
        location = write(load.spark, load.folder / "parts", "csv")
        assert os.path.isdir(location) == is_folder
        assert load(Source(location, predicate="p"))["p"] == sorted(AWKWARD, key=repr)


def test_a_large_csv_table_is_a_folder(load, monkeypatch):
    check_parts(load, monkeypatch)


def test_apache_spark_exports_too(load_apache, monkeypatch):
    check_types(load_apache, "delta")
    check_replacing(load_apache, load_apache.folder / "my [out]", "parquet")
    check_parts(load_apache, monkeypatch)


def test_csv_is_one_well_formed_file(spark, tmp_path):
    content = Path(write(spark, tmp_path, "csv", escape_formulas=True)).read_bytes().decode()
    header, *rows = csv.reader(io.StringIO(content, newline=""), strict=True)
    assert header == ["id", "name"] and content.endswith("\r\n")
    assert sorted(map(tuple, rows)) == sorted([*AWKWARD[:2], ("'=1+1", "-5"), AWKWARD[3]])
    assert [file.name for file in Folder(tmp_path).files()] == [".lakechase-exports/p.csv.json", "p.csv"]


def test_others_files_are_never_replaced(spark, tmp_path):
    (tmp_path / "p.csv").write_text("mine")
    write_deltalake(tmp_path / "p", pa.table({"a": [1]}))
    pq.write_table(pa.table({"a": [1]}), Path(write(spark, tmp_path, "parquet"), "mine.parquet"))
    for format in FORMATS:
        with pytest.raises(InputError, match="not written by an export"):
            write(spark, tmp_path, format)
    assert (tmp_path / "p.csv").read_text() == "mine" and DeltaTable(tmp_path / "p").version() == 0
    Path(write(spark, tmp_path, "csv", name="q")).write_text("edited")
    with pytest.raises(InputError, match="changed since"):
        write(spark, tmp_path, "csv", name="q")


def test_a_link_is_not_followed(spark, tmp_path):
    (tmp_path / "elsewhere").mkdir()
    (tmp_path / "p").symlink_to(tmp_path / "elsewhere")
    with pytest.raises(InputError, match="link"):
        write(spark, tmp_path, "delta")


def test_file_names():
    ordinary = ["q1", "Größe der Stadt", "a.b-c_d", "问题"]
    odd = ["", ".", "..", "../x", "/etc/x", "a\\b", "a\0", "con", "x" * 999, "x" * 1000, "Q1", "é", "e\u0301", "a."]
    stems = file_names(ordinary + odd)
    assert [stems[name] for name in ordinary] == ordinary
    assert len({stem.casefold() for stem in stems.values()}) == len(stems) and stems["é"] != "e\u0301"
    assert all(0 < len(stem.encode()) <= 200 and stem[0] != "." and not {*"/\\\0"} & {*stem} for stem in stems.values())
    assert file_names(reversed(ordinary + odd)) == stems
    assert file_names(stems.values()) == {stem: stem for stem in stems.values()}
