"""Every Parquet type gives the same constants on the driver, on Sail and on Apache Spark, or is refused by name."""

import json
import math
import shutil
import uuid
from datetime import date, datetime
from decimal import Decimal
from pathlib import Path
from urllib.parse import quote

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from deltalake import DeltaTable, write_deltalake

import lakechase
from chaseplan.errors import InputError
from lakechase.engines.error_messages import engine_failures
from lakechase.filesystem.folder import Folder
from lakechase.sources import Source
from lakechase.sources.formats.parquet import Parquet
from source_loader import driver_rows

pytestmark = pytest.mark.quick_cases(3, frames=1)

FIRST_DAY, LAST_DAY, DAY = -719_162, 2_932_896, 86_400 * 10**6
FIRST, LAST = "0001-01-01T00:00:00Z", "9999-12-31T23:59:59.999999Z"
MOMENTS = [(1, "1970-01-01T00:00:00.000001Z"), (2, "1970-01-01T00:00:00.000002Z")]
MOMENTS += [(FIRST_DAY * DAY, FIRST), ((LAST_DAY + 1) * DAY - 1, LAST)]
MILLIS = [(-1, "1969-12-31T23:59:59.999Z"), (0, "1970-01-01T00:00:00Z"), (FIRST_DAY * DAY // 1000, FIRST)]
NOT_FINITE = [(1.5, "1.5"), (math.nan, "NaN"), (math.inf, "Infinity"), (-math.inf, "-Infinity")]


def spelt(*values):
    return [(value, str(value)) for value in values]


def signed(bits):
    return spelt(2 ** (bits - 1) - 2, 2 ** (bits - 1) - 1, -(2 ** (bits - 1)), 0)


def decimals(*texts):
    return [(Decimal(text), text) for text in texts]


# Each type with values and their constants. The first two values are those that bounds most easily confuse.
COMMON = {
    "boolean": (pa.bool_(), [(True, "true"), (False, "false")]),
    **{f"int{bits}": (pa.type_for_alias(f"int{bits}"), signed(bits)) for bits in (8, 16, 32, 64)},
    "float": (pa.float32(), [(0.1, "0.1"), (math.nan, "NaN"), (1e-45, f"0.{'0' * 44}1"), (-0.0, "0")]),
    "infinite_float": (pa.float32(), NOT_FINITE),
    "double": (pa.float64(), [(-0.0, "0"), (0.0, "0"), (5e-324, f"0.{'0' * 323}5"), (1e308, f"1{'0' * 308}")]),
    "infinite_double": (pa.float64(), NOT_FINITE),
    "short_decimal": (pa.decimal128(9, 9), decimals("0.000000001", "-0.999999999", "0")),
    "long_decimal": (pa.decimal128(18, 0), decimals("9" * 18, "9" * 17 + "8", "-100")),
    "wide_decimal": (pa.decimal128(38, 1), decimals("9" * 37 + ".1", "9" * 37 + ".2", "-" + "9" * 37 + ".9")),
    "string": (pa.string(), spelt("a" * 99 + "b", "a" * 99 + "c", "", "\U0010ffff" * 40)),
    "large_string": (pa.large_string(), spelt("a\0", "a", " é ")),
    "string_view": (pa.string_view(), spelt("a" * 13, "b")),
    "date": (pa.date32(), [(FIRST_DAY, "0001-01-01"), (LAST_DAY, "9999-12-31"), (date(1582, 10, 10), "1582-10-10")]),
    "micros": (pa.timestamp("us", "UTC"), MOMENTS),
    "local_micros": (pa.timestamp("us"), MOMENTS),
    "millis": (pa.timestamp("ms", "Asia/Tokyo"), MILLIS),
    "seconds": (pa.timestamp("s", "UTC"), [(0, "1970-01-01T00:00:00Z"), (FIRST_DAY * 86_400, FIRST)]),
    "local_millis": (pa.timestamp("ms"), MILLIS),
}
# In a plain Parquet file, these pass through the driver.
RARE = {
    **{f"uint{bits}": (pa.type_for_alias(f"uint{bits}"), spelt(2**bits - 1, 0)) for bits in (8, 16, 32, 64)},
    "half": (pa.float16(), NOT_FINITE),
    "decimal32": (pa.decimal32(9, 9), decimals("0.000000001", "-0.999999999", "0")),
    "decimal64": (pa.decimal64(18, 2), decimals("9" * 16 + ".99", "100")),
    "decimal256": (pa.decimal256(76, 1), decimals("9" * 75 + ".1", "0")),
    "date64": (pa.date64(), [(date(1, 1, 1), "0001-01-01"), (date(9999, 12, 31), "9999-12-31")]),
    "nanos": (pa.timestamp("ns", "UTC"), [(-1, "1969-12-31T23:59:59.999999999Z"), (0, "1970-01-01T00:00:00Z")]),
    "category": (pa.dictionary(pa.int8(), pa.string()), spelt("a", "b")),
    "numbered_category": (pa.dictionary(pa.int8(), pa.int64()), spelt(7, 8)),
    "void": (pa.null(), [(None, None)]),
}
LEGACY = {
    "org.apache.spark.version": "4.2.0",
    "org.apache.spark.legacyDateTime": "",
    "org.apache.spark.timeZone": "UTC",
}
LEGACY["org.apache.spark.legacyINT96"] = ""
# The numbers that Spark stores for these days. It takes the Julian February 29 of 1500 for March 1.
JULIAN = [(-719_164, "0001-01-01"), (-171_595, "1500-03-01"), (-171_596, "1500-03-01"), (-171_597, "1500-02-28")]
JULIAN += [(-141_428, "1582-10-04"), (-141_427, "1582-10-15")]
EARLY = {
    "date": (pa.date32(), JULIAN),
    "moment": (pa.timestamp("us", "UTC"), [(day * DAY + 10**6, f"{text}T00:00:01Z") for day, text in JULIAN]),
}
INT96 = {"use_deprecated_int96_timestamps": True, "store_schema": False}
DELTA_TYPES = {"bool": "boolean", "int8": "byte", "int16": "short", "int32": "integer", "int64": "long", "null": "void"}


@pytest.fixture(params=["sail", pytest.param("apache", marks=[pytest.mark.spark, pytest.mark.slow])])
def read(request, large):
    """Reads with that engine. Whatever fits the driver is read there too, and must come out the same."""
    return request.getfixturevalue("load" if request.param == "sail" else "load_apache")


def delta_type(kind):
    if pa.types.is_timestamp(kind):
        return "timestamp" if kind.tz else "timestamp_ntz"
    if pa.types.is_decimal(kind):
        return f"decimal({kind.precision},{kind.scale})"
    return "string" if "string" in str(kind) else DELTA_TYPES.get(str(kind), str(kind).removesuffix("32[day]"))


def rough_bound(values, choose):
    """As writers give it: without NaN, through a double, to the millisecond or cut short."""
    known = [value for value in values if value is not None and value == value]
    bound = choose(known, default=None)
    if isinstance(bound, float | Decimal):
        return float(f"{bound:.7g}") if math.isfinite(bound) else None
    if isinstance(bound, date):
        return bound.isoformat(timespec="milliseconds") if isinstance(bound, datetime) else bound.isoformat()
    return bound[:32] if isinstance(bound, str) else bound


def added(file, path=None, rows=None):
    action = {"path": path or file.name, "size": file.stat().st_size, "modificationTime": 1, "dataChange": True}
    if rows is not None:
        columns = {name: rows[name].to_pylist() for name in rows.column_names if "millis" not in name}
        stats = {"numRecords": len(rows), "nullCount": {name: own.count(None) for name, own in columns.items()}}
        for key, choose in (("minValues", min), ("maxValues", max)):
            bounds = {name: rough_bound(own, choose) for name, own in columns.items()}
            stats[key] = {name: bound for name, bound in bounds.items() if bound is not None}
        action["stats"] = json.dumps(stats)
    return {"add": action | {"partitionValues": {}}}


def commit(folder, version, actions):
    (folder / "_delta_log").mkdir(parents=True, exist_ok=True)
    (folder / f"_delta_log/{version:020}.json").write_text("\n".join(map(json.dumps, actions)))


def make_delta(folder, schema, additions, features=("timestampNtz",)):
    fields = [{"name": f.name, "type": delta_type(f.type), "nullable": True, "metadata": {}} for f in schema]
    metadata = {"id": str(uuid.uuid4()), "format": {"provider": "parquet", "options": {}}, "configuration": {}}
    metadata |= {"schemaString": json.dumps({"type": "struct", "fields": fields}), "partitionColumns": []}
    protocol = {"minReaderVersion": 3, "minWriterVersion": 7, "readerFeatures": features, "writerFeatures": features}
    commit(folder, 0, [{"protocol": protocol}, {"metaData": metadata}, *additions])


def written(load, format, tables, footer=None, *, with_bounds=True, **options):
    """A table with a file for each of `tables`."""
    folder = load.path(uuid.uuid4().hex)
    folder.mkdir()
    additions = []
    for number, table in enumerate(tables):
        file = folder / f"part-{number}.parquet"
        with pq.ParquetWriter(file, table.schema, **options) as writer:
            writer.write_table(table)
            writer.add_key_value_metadata(footer or {})
        additions.append(added(file, rows=table if with_bounds and format == "delta" else None))
    if format == "delta":
        make_delta(folder, tables[0].schema, additions)
    return Source(folder, predicate="p")


def check_constants(load, format, cases, footer=None, **options):
    """Files of all values, of each value alone, of the first two, of one beside NULL, and of NULL alone."""
    most = max(len(pairs) for _, pairs in cases.values())
    tables, wanted = [], []
    for places in [range(most), *([i, i] for i in range(most)), [0, 1], [0, None], [None]]:
        cells = {
            name: [(None, None) if i is None else pairs[i % len(pairs)] for i in places]
            for name, (_, pairs) in cases.items()
        }
        tables.append(pa.table({name: pa.array([v for v, _ in own], cases[name][0]) for name, own in cells.items()}))
        wanted += zip(*([text for _, text in own] for own in cells.values()), strict=True)
    inputs = load.resolve(written(load, format, tables, footer, with_bounds=not footer, **options))
    found = load.rows(inputs)["p"]
    for i, name in enumerate(cases):
        assert sorted((row[i] for row in found), key=repr) == sorted((row[i] for row in wanted), key=repr), name
    assert found == sorted(wanted, key=repr)
    return inputs


@pytest.mark.parametrize("format", ["parquet", "delta"])
def test_every_type_gives_the_same_constants(read, format, monkeypatch):
    inputs = check_constants(read, format, COMMON)
    assert inputs.fits_driver
    # So it was the engine that read the files.
    monkeypatch.delattr(Parquet, "values")
    inputs.read({"p": 0}, read.scratch)


@pytest.mark.parametrize("name", RARE)
def test_rare_types_in_parquet(read, name):
    check_constants(read, "parquet", {name: RARE[name]})


def test_rare_types_in_delta(read):
    check_constants(read, "delta", {name: RARE[name] for name in ("decimal32", "decimal64", "category")})
    check_constants(read, "delta", {"void": RARE["void"], "double": COMMON["infinite_double"]})


@pytest.mark.parametrize("format", ["parquet", "delta"])
def test_other_encodings(read, format):
    check_constants(read, format, {"micros": COMMON["micros"]}, **INT96)
    as_integers = {name: COMMON[name] for name in ("short_decimal", "long_decimal")}
    check_constants(read, format, as_integers, store_decimal_as_integer=True)


@pytest.mark.parametrize("format", ["parquet", "delta"])
def test_the_legacy_calendar(read, format):
    local = {"local": COMMON["local_micros"]}
    check_constants(read, format, EARLY | local, LEGACY)
    check_constants(read, format, EARLY, LEGACY, **INT96)
    check_constants(read, format, {"date": EARLY["date"]}, {"org.apache.spark.version": "2.4.8"})


@pytest.mark.parametrize("format", ["parquet", "delta"])
def test_legacy_timestamps_of_another_time_zone(load, any_size, format):
    footer = LEGACY | {"org.apache.spark.timeZone": "America/Los_Angeles"}
    check_constants(load, format, {"date": EARLY["date"], "at": (pa.timestamp("us", "UTC"), MOMENTS[:2])}, footer)
    early = pa.table({"at": pa.array([datetime(1850, 1, 1)], pa.timestamp("us", "UTC"))})
    with pytest.raises(InputError, match="column 'at' holds a time before 1900"):
        load(written(load, format, [early], footer))


OUT_OF_RANGE = [
    pa.array([0, 2**31 - 1], pa.date32()),
    pa.array([FIRST_DAY - 1], pa.date32()),
    pa.array([None, (LAST_DAY + 1) * DAY], pa.timestamp("us", "UTC")),
    pa.array([-(2**63) + 1], pa.timestamp("us", "UTC")),
    pa.array([FIRST_DAY * DAY - 1], pa.timestamp("us")),
    pa.array([2**63 - 1], pa.timestamp("us")),
    pa.array([2**63 - 1], pa.timestamp("ms", "UTC")),
]


@pytest.mark.parametrize("format", ["parquet", "delta"])
@pytest.mark.parametrize("column", OUT_OF_RANGE, ids=lambda column: str(column.type))
def test_years_out_of_range_are_refused(read, tmp_path, format, column):
    source = written(read, format, [pa.table({"id": range(len(column)), "until": column})], with_bounds=False)
    refusal = "column 'until' holds a date or a time that is infinite, or outside the years 1 to 9999"
    with pytest.raises(InputError, match=refusal):
        driver_rows(read.resolve(source))
    inputs = read.resolve(source)
    with pytest.raises(InputError, match=refusal), engine_failures(inputs.diagnose):
        inputs.read({"p": 0}, read.scratch)
    assert len(read(Source(source.location, predicate="p", columns=["id"]))["p"]) == len(column)


def test_a_data_frame_is_checked_too(read):
    frame = read.spark.sql("SELECT date_add(DATE'9999-12-31', 1) AS until")
    with pytest.raises(InputError, match="DataFrame p: column 'until'"):
        read(frames={"p": frame})


def test_types_without_constants_are_refused(load):
    kinds = [pa.binary(), pa.binary(2), pa.time32("ms"), pa.time64("us"), pa.duration("s"), pa.uuid(), pa.json_()]
    for kind in [*kinds, pa.list_(pa.int8()), pa.map_(pa.string(), pa.int8()), pa.struct([("a", pa.int8())])]:
        with pytest.raises(InputError, match="column 'odd' is of type"):
            load(written(load, "parquet", [pa.table({"odd": pa.nulls(1, kind)})]))


@pytest.mark.parametrize("format", ["parquet", "delta"])
def test_a_string_that_is_not_utf8_is_refused(load, any_size, format):
    table = pa.table({"name": pa.array([b"caf\xe9"]).view(pa.string())})
    with pytest.raises(InputError, match="column 'name' holds a value that cannot be read"):
        load(written(load, format, [table], with_bounds=False))


def one_file(load, name, table):
    pq.write_table(table, file := load.path(name))
    return file


def test_a_widened_float(read):
    rows = pa.table({"f": pa.array([0.1], pa.float32())})
    file = one_file(read, "p/a.parquet", rows)
    make_delta(file.parent, pa.schema([("f", pa.float64())]), [added(file, rows=rows)], ["typeWidening"])
    assert read(file.parent)["p"] == [("0.10000000149011612",)]


def test_a_shallow_clone(read):
    rows = pa.table({"id": [1]})
    theirs, own = one_file(read, "a b%/a.parquet", rows), one_file(read, "p/b.parquet", pa.table({"id": [2]}))
    for path in (theirs.as_uri(), f"file:{quote(str(theirs))}"):
        make_delta(own.parent, rows.schema, [added(theirs, path), added(own)])
        assert read(own.parent)["p"] == [("1",), ("2",)]


def test_sail_refuses_what_neither_it_nor_the_files_give(load):
    rows = pa.table({"born": pa.array([JULIAN[0][0]], pa.date32())})
    file = one_file(load, "p/a.parquet", rows.replace_schema_metadata(LEGACY))
    make_delta(file.parent, rows.schema, [added(file)], ["deletionVectors"])
    with pytest.raises(InputError, match=r"column 'born' holds early dates(.|\n)*--engine spark"):
        load(file.parent)


def test_a_file_that_one_commit_removes_and_adds(read):
    rows = pa.table({"id": [1]})
    file = one_file(read, "p/a.parquet", rows)
    make_delta(file.parent, rows.schema, [added(file)])
    removed = {"remove": {"path": file.name, "dataChange": True, "deletionTimestamp": 1}}
    commit(file.parent, 1, [removed, added(file)])
    assert read(file.parent)["p"] == [("1",)]
    commit(file.parent, 2, [added(file), removed])
    with pytest.raises(InputError, match=r"one commit adds and then removes a\.parquet"):
        read(file.parent)
    commit(file.parent, 3, [added(file)])
    assert read.resolve(file.parent).fits_driver


def test_sail_reads_checkpoints_partitions_and_mapped_columns(load):
    path = load.path("p")
    for number in range(3):
        write_deltalake(path, pa.table({"k": ["a b", None], "n": [number] * 2}), partition_by="k", mode="append")
    DeltaTable(path).delete("n = 0")
    DeltaTable(path).create_checkpoint()
    DeltaTable(path).delete("n = 1")
    assert load(path)["p"] == [("a b", "2"), (None, "2")]
    frame = load.spark.sql("SELECT 1 AS `a b`, DATE'2020-01-02' AS d")
    frame.write.format("delta").option("delta.columnMapping.mode", "name").save(str(mapped := load.path("m")))
    assert load(mapped)["m"] == [("1", "2020-01-02")]


@pytest.mark.spark
@pytest.mark.slow
@pytest.mark.parametrize("mapping", ["none", "name"])
def test_sail_reads_the_deletion_vectors_of_apache_spark(load, apache, mapping):
    path = load.path("p")
    frame = apache.range(4).selectExpr("id", "DATE'2020-01-02' AS d", "id % 2 AS k").coalesce(1)
    options = {"delta.enableDeletionVectors": "true", "delta.columnMapping.mode": mapping}
    frame.write.format("delta").options(**options).partitionBy("k").save(str(path))
    apache.sql(f"DELETE FROM delta.`{path}` WHERE id < 2")
    assert load(path)["p"] == [("2", "2020-01-02", "0"), ("3", "2020-01-02", "1")]


@pytest.mark.executors("frames")
def test_a_stores_texts_are_not_taken_from_shortened_bounds(spark, tmp_path):
    long = ["\U0010ffff" * 40 + end for end in "ab"]
    rules = lakechase.Dlgp("[q] ?(X) :- p(X).")
    found = lakechase.run(rules, data={"p": pa.table({"x": long})}, store=tmp_path / "store", spark=spark)
    assert sorted(found.answers["q"].to_arrow()["X"].to_pylist()) == long


def test_a_value_that_the_bounds_pass_over_reaches_the_dictionary(spark, tmp_path):
    write_deltalake(tmp_path / "p", pa.table({"x": [1.5, float("nan")]}))
    found = lakechase.run(lakechase.Dlgp("[q] ?(X) :- p(X)."), data=tmp_path / "p", store=tmp_path / "s", spark=spark)
    assert sorted(map(str, found.answers["q"].to_arrow()["X"].to_pylist())) == ["1.5", "nan"]


ODD_NAMES = ["a%20b[1]\\x", "a%20b", "100%", "a#b?c", "*{a,b}", 'it\'s "é"']


@pytest.mark.parametrize("name", [ODD_NAMES[0], *(pytest.param(n, marks=pytest.mark.slow) for n in ODD_NAMES[1:])])
def test_odd_paths_of_sources_stores_and_exports(spark, tmp_path, name):
    write_deltalake(tmp_path / "plain", pa.table({"id": [1]}))
    write_deltalake(tmp_path / "a b/t", pa.table({"id": [2]}))
    folder = tmp_path / name
    shutil.copytree(tmp_path / "plain", folder / "t")
    lakechase.run(lakechase.Dlgp("p(X) :- t(X)."), data=folder / "t", store=folder / "store", spark=spark)
    for _ in range(2):
        table = lakechase.export(folder / "store", folder / "out", predicates=["p"], spark=spark)["p"].location
    rules = lakechase.Dlgp("[q] ?(X) :- p(X).")
    lakechase.run(rules, data=table, store=folder / "again", spark=spark)
    assert lakechase.query(folder / "again", rules, spark=spark).answers["q"].to_arrow().to_pylist() == [{"X": 1}]
    assert {path.name for path in tmp_path.iterdir()} == {"plain", "a b", name}


@pytest.mark.spark
@pytest.mark.slow
def test_apache_spark_reads_delta_tables_with_odd_paths(load_apache):
    write_deltalake(plain := load_apache.path("plain"), pa.table({"id": [1]}))
    for name in ODD_NAMES:
        assert load_apache(shutil.copytree(plain, plain.parent / name / "t"))["t"] == [("1",)], name


@pytest.mark.slow
def test_an_odd_key_on_an_object_store(load, s3):
    write_deltalake(local := load.path("t"), pa.table({"id": [1]}))
    for file in filter(Path.is_file, local.rglob("*")):
        Folder(f"{s3}/a b/t").create(str(file.relative_to(local)), file.read_bytes())
    assert driver_rows(load.resolve(f"{s3}/a b/t")) == {"t": {("1",): 1}}
