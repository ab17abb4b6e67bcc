"""Session settings under which Apache Spark would lose rows without a word."""

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from deltalake import DeltaTable, write_deltalake

import lakechase
from lakechase import Dlgp, LakechaseError
from lakechase.sources import Source
from platforms import DELTA, configured

MISSING = "spark.sql.files.ignoreMissingFiles"
CORRUPT = "spark.sql.files.ignoreCorruptFiles"
PEOPLE = pa.table({"name": ["ada"]})


@pytest.mark.parametrize("setting", [MISSING, CORRUPT])
@pytest.mark.slow
def test_a_table_is_refused_if_its_files_may_be_skipped(load_apache, setting):
    spark = load_apache.spark
    path = load_apache.path("people")
    write_deltalake(path, PEOPLE)
    spark.range(1).createOrReplaceTempView("lossy_people")
    with configured(spark, {setting: "true"}):
        for source in (Source(path, predicate="p"), Source("lossy_people", predicate="p", format="table")):
            with pytest.raises(LakechaseError, match=f"(?s)people.*lost files.*{setting}"):
                load_apache(source, p=1)
    spark.catalog.dropTempView("lossy_people")


@pytest.mark.parametrize("name", ["p.csv", "p.parquet", "p.nt"])
@pytest.mark.slow
def test_an_input_file_that_is_lost_during_the_run_fails_it(load_apache, large, name):
    path = load_apache.path(name)
    if name == "p.parquet":
        pq.write_table(PEOPLE, path)
    elif name == "p.csv":
        path.write_text("name\nada\n")
    else:
        path.write_text("<http://x/ada> <http://x/p> <http://x/bob> .\n")
    with configured(load_apache.spark, {MISSING: "true", CORRUPT: "true"}):
        inputs = load_apache.resolve(path)
        (batch,) = inputs.read(dict.fromkeys(inputs.arities, 0), load_apache.scratch)
        assert len(batch.frame.collect()) == 1
        # Triples are read from a staged copy.
        for file in load_apache.folder.rglob("*"):
            if file.suffix in (".csv", ".parquet"):
                file.unlink()
        with pytest.raises(Exception, match="FILE_NOT_EXIST"):
            batch.frame.select("c0").collect()


@pytest.mark.slow
def test_an_export_that_delta_skips_is_an_error(spark, apache, tmp_path):
    store = tmp_path / "store"
    out = tmp_path / "out"
    with configured(apache, {f"{DELTA}write.txnAppId": "nightly", f"{DELTA}write.txnVersion": "1"}):
        lakechase.run(Dlgp("p(ada)."), store=store, spark=spark)
        lakechase.export(store, out, spark=apache)
        lakechase.run(Dlgp("p(ada). p(bob)."), store=store, spark=spark)
        with pytest.raises(LakechaseError, match=r"(?s)skipped the export.*txnAppId"):
            lakechase.export(store, out, spark=apache)
    assert DeltaTable(out / "p").version() == 0
