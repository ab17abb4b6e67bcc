import gzip
import os
import subprocess
import sys

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from deltalake import DeltaTable, write_deltalake

from chaseplan.errors import InputError
from chaseplan.model.program import Program
from lakechase.engines.urls import folder_url
from lakechase.filesystem.folder import Folder
from lakechase.sources import Source, describe, parse_source


def test_importing_loads_no_heavy_library():
    code = "import sys, lakechase.sources; print({'pyspark', 'pandas', 'pyarrow', 'numpy'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "set()\n"


@pytest.mark.parametrize(
    ("text", "predicate", "location"),
    [
        ("ex:p=s3://b/day=1", "ex:p", "s3://b/day=1"),
        ("s3://b/day=1", None, "s3://b/day=1"),
        ("http://x/o#p=db.t", "http://x/o#p", "db.t"),
    ],
)
def test_parse_source(text, predicate, location):
    assert parse_source(text) == Source(location, predicate=predicate)


@pytest.mark.parametrize(
    "options", [{"format": "xls"}, {"delimiter": ";;"}, {"encoding": "hex"}, {"skip_rows": -1}, {"columns": "a"}]
)
def test_bad_options(options):
    with pytest.raises(InputError):
        Source("a", **options)


def test_a_folder_is_matched_to_predicates(load):
    for name in ("exact.csv", "worksFor.tsv", "PERSON.csv", "employe.csv", "parts/part-0.csv", "parts/part-1.csv"):
        load.write(name, "name\nada\n")
    for name in ("notes.txt", ".hidden", "_SUCCESS", "~$exact.csv", "package.json"):
        path = load.write(name, "x")
    found = load(path.parent, exact=1, person=1, employee=1, **{"http://x#worksFor": 1})
    assert found.pop("parts") == [("ada",), ("ada",)]
    assert found == {name: [("ada",)] for name in ("exact", "person", "employe", "http://x#worksFor")}
    unread, misspelt, broken = load.warnings
    assert "notes.txt" in unread and "did you mean 'employee'" in misspelt and "package.json" in broken


def test_an_ambiguous_name_is_refused_and_a_prefix_settles_it(load):
    program = Program(arities={"http://x#p": 1, "http://y#p": 1}, prefixes={"y": "http://y#"})
    path = load.write("p.csv", "name\nada\n")
    with pytest.raises(InputError, match="could be any of"):
        load(path, program=program)
    assert load(parse_source(f"y:p={path}"), program=program) == {"http://y#p": [("ada",)]}


def test_columns_in_another_order_are_never_swapped(load, any_size):
    paths = [load.write("p/1.csv", "id,name\n1,ada\n"), load.write("p/2.csv", "Name,ID\nbob,2\n")]
    assert load(Source(paths[0].parent, predicate="p"))["p"] == [("1", "ada"), ("2", "bob")]
    with pytest.raises(InputError, match="in the order 'id', 'name'"):
        load(*(Source(path, predicate="p") for path in paths))


def test_many_small_files_make_few_batches(load):
    for i in range(100):
        load.write(f"p{i}.csv", f"name\nn{i}\n")
        pq.write_table(pa.table({"a": [i], "b": [0.5]}), path := load.path(f"q{i}.parquet"))
    found = load(path.parent)
    assert (len(found), found["p7"], found["q7"], len(load.batches)) == (200, [("n7",)], [("7", "0.5")], 2)


@pytest.mark.parametrize("source", [Source("no/such"), Source("no.csv", predicate="p"), Source("no.t", predicate="p")])
def test_a_missing_source(load, source):
    with pytest.raises(InputError, match=r"no such file|neither a file nor a table"):
        load(source)


def test_the_fingerprint_follows_content_and_options(load):
    path = load.write("p.csv", "id,name\n1,ada\n")
    inputs = load.resolve(path)
    os.utime(path, (1, 1))
    assert inputs.unchanged() and load.resolve(path).fingerprint == inputs.fingerprint
    others = [Source(path, header=False), Source(path, columns=["name", "id"]), Source(path, predicate="q")]
    prints = {inputs.fingerprint, *(load.resolve(source).fingerprint for source in others)}
    load.write("p.csv", "id,name\n1,bob\n")
    assert not inputs.unchanged() and len(prints | {load.resolve(path).fingerprint}) == 5


def test_a_new_file_in_a_table_is_a_change(load, large):
    source = Source(load.write("p/1.csv", "name\nada\n").parent, predicate="p")
    inputs = load.resolve(source)
    assert inputs.unchanged()
    load.write("p/2.csv", "name\nbob\n")
    assert not inputs.unchanged() and load.resolve(source).fingerprint != inputs.fingerprint


def test_dataframes(load):
    def resolved(values):
        return load.resolve(frames={"p": load.spark.sql(f"SELECT * FROM VALUES {values}").toDF("a b", "a b")})

    inputs = resolved("(1, NULL), (2, 3)")
    assert load.rows(inputs) == {"p": [("1", None), ("2", "3")]}
    assert inputs.columns == {"p": [("a b", "int"), ("a b", "int")]}
    assert inputs.fingerprint == resolved("(2, 3), (1, NULL)").fingerprint != resolved("(NULL, 1), (2, 3)").fingerprint
    assert load(frames={"p": load.spark.range(0)}) == {"p": []}


def test_a_random_dataframe_gives_the_same_rows_twice(load):
    load(frames={"p": load.spark.range(5).selectExpr("uuid()")})
    (batch,) = load.batches
    assert sorted(batch.frame.collect()) == sorted(batch.frame.collect())


def check_pinning(load, source, append):
    first = load.resolve(source)
    append()
    assert list(first.pins.values()) == [0] and load.rows(first) == {"p": [("1", "a")]}
    pinned = load.resolve(source, pins=first.pins)
    latest = load.resolve(source)
    assert pinned.fingerprint == first.fingerprint != latest.fingerprint
    assert (load.rows(pinned), load.rows(latest)) == ({"p": [("1", "a")]}, {"p": [("1", "a"), ("2", "b")]})
    with pytest.raises(InputError, match="version 9"):
        load.resolve(source, pins=dict.fromkeys(first.pins, 9))


def check_delta(load, location):
    def append(n=2, k="b"):
        write_deltalake(location, pa.table({"n": [n], "k": [k]}), mode="append")

    append(1, "a")
    check_pinning(load, Source(location, predicate="p"), append)


def check_catalog(load):
    spark = load.spark
    location = folder_url(load.spark, Folder(load.path("pinned")))
    spark.sql(f"CREATE TABLE pinned USING delta LOCATION '{location}' AS SELECT 1 n, 'a' k").collect()
    try:
        source = Source("default.pinned", predicate="p")
        check_pinning(load, source, lambda: spark.sql("INSERT INTO pinned VALUES (2, 'b')").collect())
        spark.sql("SELECT k, n FROM pinned WHERE n = 2").createOrReplaceTempView("seen")
        assert load(Source("seen", predicate="p", columns=["n"])) == {"p": [("2",)]}
    finally:
        spark.sql("DROP TABLE pinned").collect()


@pytest.mark.parametrize("name", ["t", "a b [1] #*", "100%"])
def test_delta_is_pinned(load, name):
    check_delta(load, str(load.path("plain")))
    os.rename(load.folder / "data/plain", path := load.path(name))
    assert load(Source(path, predicate="p"))["p"] == [("1", "a"), ("2", "b")]


def test_catalog_tables(load):
    check_catalog(load)


@pytest.mark.slow
def test_apache_spark_pins_too(load_apache):
    check_delta(load_apache, str(load_apache.path("a b")))
    check_catalog(load_apache)


def test_delta_partitions_and_deletes(load):
    write_deltalake(path := load.path("p"), pa.table({"k": [7, 8, None], "v": ["a", "b", "c"]}), partition_by=["k"])
    DeltaTable(path).delete("v = 'b'")
    assert load(path.parent) == {"p": [("7", "a"), (None, "c")]}


def test_s3(load, any_size, s3):
    import boto3

    client = boto3.client("s3")
    parquet = pa.BufferOutputStream()
    pq.write_table(pa.table({"n": [1.5]}), parquet)
    files = {
        "p.csv": b"name\nada\n",
        "a [1] 100% #é.csv": b"name\nada\n",
        "z.csv.gz": gzip.compress(b"name\nada\n"),
        "q/": b"",
        "q/k=1/part-0.parquet": parquet.getvalue().to_pybytes(),
    }
    for name, content in files.items():
        client.put_object(Bucket=s3[5:], Key=f"in/{name}", Body=content)
    inputs = load.resolve(f"{s3}/in")
    assert load.rows(inputs) == {"q": [("1.5", "1")], **{name: [("ada",)] for name in ("p", "z", "a [1] 100% #é")}}
    assert inputs.unchanged() and inputs.origins["p"] == [f"{s3}/in/p.csv"]
    client.put_object(Bucket=s3[5:], Key="in/p.csv", Body=b"name\nbob\n")
    assert not inputs.unchanged()


def test_delta_on_s3(load, s3):
    check_delta(load, f"{s3}/t")


def test_describe(load):
    path = load.write("people.csv", "id,full name\n1,ada\n")
    sources = [Source(path, predicate="p"), Source("db.`a b`", predicate="q", columns=["x"])]
    described = describe(sources, {}, Program(arities={"p": 2, "q": 1}))
    names = {predicate: (table.name, table.sql_columns) for predicate, table in described.items()}
    assert names == {"p": (("people",), ("id", "full name")), "q": (("db", "a b"), ("x",))}
    with pytest.raises(InputError, match="not known without an engine"):
        describe([Source("db.t", predicate="q")], {}, Program())
