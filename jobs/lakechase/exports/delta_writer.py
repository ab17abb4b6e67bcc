"""Writing an export as a Delta table that has statistics, and that the next export can overwrite."""

from __future__ import annotations

import logging
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from chaseplan.errors import LakechaseError
from lakechase.engines.capabilities import capabilities_of
from lakechase.engines.frame_compat import can_open_sibling_session
from lakechase.engines.urls import folder_url
from lakechase.exports import delta_identity
from lakechase.filesystem.folder import Folder

if TYPE_CHECKING:
    from pyspark.sql import DataFrame, SparkSession

log = logging.getLogger("lakechase")

_COLLECT_STATISTICS = "spark.databricks.delta.stats.collect"
_TRANSACTION_ID = "spark.databricks.delta.write.txnAppId"
# An export is its user's table, so it takes the platform's other defaults. Properties count only for a new table.
_OVER_SESSION_DEFAULTS = {
    "partitionOverwriteMode": "static",
    "delta.appendOnly": "false",
    "delta.dataSkippingNumIndexedCols": "32",
}


def overwrite(frame: DataFrame, table: Folder, mark: str | None) -> None:
    """`mark` goes into the commit, as its user metadata."""
    options = {"overwriteSchema": "true"}
    if mark:
        options["userMetadata"] = mark
    if capabilities_of(frame.sparkSession).delta_follows_session_settings:
        options |= _OVER_SESSION_DEFAULTS
    with _checking_for_a_skip(frame.sparkSession, table), _collecting_statistics(frame) as collecting:
        collecting.write.format("delta").mode("overwrite").options(**options).save(
            folder_url(frame.sparkSession, table)
        )


@contextmanager
def _checking_for_a_skip(spark: SparkSession, table: Folder) -> Iterator[None]:
    """Delta skips a write without a word if the table has already seen the session's transaction id and version."""
    if not capabilities_of(spark).delta_follows_session_settings or spark.conf.get(_TRANSACTION_ID, None) is None:
        yield
        return
    before = delta_identity.newest_version(table)
    yield
    if delta_identity.newest_version(table) == before:
        message = f"Delta skipped the export to {table} as a repeated transaction, so the table keeps its old rows"
        raise LakechaseError(f"{message}\n  hint: unset {_TRANSACTION_ID} in the session")


def _statistics_are_off(spark: SparkSession) -> bool:
    if not capabilities_of(spark).delta_follows_session_settings:
        return False
    return str(spark.conf.get(_COLLECT_STATISTICS, "true")).lower() == "false"


@contextmanager
def _collecting_statistics(frame: DataFrame) -> Iterator[DataFrame]:
    """The frame in a session that collects statistics. It takes a setting, and the caller's must not change."""
    spark = frame.sparkSession
    if not _statistics_are_off(spark):
        yield frame
        return
    if not can_open_sibling_session(spark):
        log.warning("the export has no statistics, since the Spark Connect session turns off %s", _COLLECT_STATISTICS)
        yield frame
        return
    other = spark.newSession()
    inherited = other.conf.getAll
    for key, value in spark.conf.getAll.items():
        if inherited.get(key) != value:
            other.conf.set(key, value)
    other.conf.set(_COLLECT_STATISTICS, "true")
    # A global view is the one way to hand a frame to another session.
    view = f"lakechase_{uuid.uuid4().hex}"
    frame.createGlobalTempView(view)
    try:
        yield other.table(f"{spark.conf.get('spark.sql.globalTempDatabase')}.{view}")
    finally:
        spark.catalog.dropGlobalTempView(view)
