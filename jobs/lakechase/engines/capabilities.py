"""What a session's engine can do, and its quirks. Other folders ask for these, never for the engine's name."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple
from weakref import WeakSet

if TYPE_CHECKING:
    from pyspark.sql import DataFrameReader, SparkSession

# With either on, a reader leaves out the rows of a lost file without a word.
_LOST_FILE_OPTIONS = ("ignoreMissingFiles", "ignoreCorruptFiles")
LOST_FILE_HINT = "turn off spark.sql.files.ignoreMissingFiles and spark.sql.files.ignoreCorruptFiles"


class Capabilities(NamedTuple):
    # Delta's reader runs a job to list a table's files for every scan, so reading them as Parquet is faster.
    delta_scan_runs_a_job: bool
    # The session's settings change what Delta writes: table properties, statistics, extra or skipped commits.
    delta_follows_session_settings: bool
    # Its Delta writer shuffles and sorts all rows of a partitioned table, and its Parquet writer does not.
    delta_sorts_partitions: bool
    # It reads an earlier version of a Delta table by the table's name in the catalog.
    time_travels_by_name: bool
    # The session can be set to pass over files that are missing or corrupt.
    may_skip_lost_files: bool
    # It takes Parquet's old INT96 timestamps for local time, though they are instants.
    reads_int96_as_local_time: bool
    # It converts the early dates of a Parquet file that is marked as being in Spark's legacy calendar.
    rebases_legacy_dates: bool
    # Its Delta reader knows the type void, and finds files outside the table's folder, as a shallow clone has.
    reads_every_delta_table: bool
    # Its Delta writer takes a column's name with a space or one of ,;{}()= only under column mapping.
    delta_refuses_special_names: bool
    # The bounds that it writes for a column leave out NaN, and spell an infinity so that others cannot read it.
    writes_only_finite_bounds: bool
    # It reaches files through Hadoop, which wants file:// or s3a:// and takes a path for a glob.
    uses_hadoop_paths: bool
    # Each table that is sent to all tasks costs a job, even one that the driver holds.
    broadcast_runs_a_job: bool
    # It shuffles both sides of a large join through files, unless one is persisted and partitioned by the key.
    shuffles_through_files: bool
    # A join holds its left side in memory, however large that is.
    hashes_the_left_side: bool
    # In a scan, it puts a literal for a column that has one value throughout a file, and then fails to hash it.
    folds_constant_columns: bool
    # It stops the jobs that carry a tag. Otherwise the call can only be given up, and its job runs on.
    interrupts_by_tag: bool
    # It drops repeats so much faster from one column at a time that a few more scans pay.
    prefers_a_scan_for_each_column: bool
    # It can take minutes and all memory to plan a filter on long formulas that stands below a join.
    plans_filters_below_joins_slowly: bool


SAIL = Capabilities(
    delta_scan_runs_a_job=False,
    delta_follows_session_settings=False,
    delta_sorts_partitions=True,
    time_travels_by_name=False,
    may_skip_lost_files=False,
    reads_int96_as_local_time=True,
    rebases_legacy_dates=False,
    reads_every_delta_table=False,
    delta_refuses_special_names=False,
    writes_only_finite_bounds=True,
    uses_hadoop_paths=False,
    broadcast_runs_a_job=False,
    shuffles_through_files=False,
    hashes_the_left_side=True,
    folds_constant_columns=True,
    interrupts_by_tag=False,
    prefers_a_scan_for_each_column=True,
    plans_filters_below_joins_slowly=True,
)
APACHE_SPARK = Capabilities(
    delta_scan_runs_a_job=True,
    delta_follows_session_settings=True,
    delta_sorts_partitions=False,
    time_travels_by_name=True,
    may_skip_lost_files=True,
    reads_int96_as_local_time=False,
    rebases_legacy_dates=True,
    reads_every_delta_table=True,
    delta_refuses_special_names=True,
    writes_only_finite_bounds=False,
    uses_hadoop_paths=True,
    broadcast_runs_a_job=True,
    shuffles_through_files=True,
    hashes_the_left_side=False,
    folds_constant_columns=False,
    interrupts_by_tag=True,
    prefers_a_scan_for_each_column=False,
    plans_filters_below_joins_slowly=False,
)

_sail_sessions: WeakSet[SparkSession] = WeakSet()


def register_as_sail(spark: SparkSession) -> None:
    _sail_sessions.add(spark)


def capabilities_of(spark: SparkSession) -> Capabilities:
    """A session that the caller brought is taken for Apache Spark."""
    return SAIL if spark in _sail_sessions else APACHE_SPARK


def strict_reader(spark: SparkSession) -> DataFrameReader:
    """A reader of plain files that fails on a missing or corrupt one, whatever the session says."""
    if capabilities_of(spark).may_skip_lost_files:
        return spark.read.options(**dict.fromkeys(_LOST_FILE_OPTIONS, "false"))
    return spark.read


def foreign_delta_reader(spark: SparkSession) -> DataFrameReader:
    """A reader for a Delta table that others wrote, which takes every value from the files.

    Without the option, Sail takes a column from the log where its least and greatest value are equal there. But those
    bounds pass over NaN, and may be rounded or cut short. Apache Spark ignores the option.
    """
    return spark.read.format("delta").option("metadataAsDataRead", "true")


def skips_lost_files(spark: SparkSession) -> bool:
    """Whether the session is set to pass over lost files. Delta's reader then does, whatever options it is given."""
    if not capabilities_of(spark).may_skip_lost_files:
        return False
    return any(str(spark.conf.get(f"spark.sql.files.{name}")).lower() == "true" for name in _LOST_FILE_OPTIONS)
