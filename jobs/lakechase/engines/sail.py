"""Starting Sail, the embedded engine: a Spark Connect server inside this process."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import TYPE_CHECKING

from lakechase.engines.capabilities import register_as_sail
from lakechase.engines.connect import connect
from lakechase.engines.environment import debugging, default_variables
from lakechase.engines.memory import memory_limit

if TYPE_CHECKING:
    from pyspark.sql import SparkSession


@contextmanager
def sail_session(settings: Mapping[str, str]) -> Iterator[SparkSession]:
    from pysail.spark import SparkConnectServer

    options = {
        "spark.session_timeout_secs": str(10**8),
        # Planning recurses once for each join of a body.
        "runtime.stack_size": str(256 << 20),
        "execution.batch_size": "16384",
        # With statistics, it takes a Parquet column from the footer if both bounds are equal. They pass over NaN.
        "execution.collect_statistics": "false",
        "runtime.memory_pool.type": "greedy",
        "runtime.memory_pool.greedy.max_size": str(memory_limit() * 6 // 10),
        **settings,
    }
    variables = {"SAIL_" + key.upper().replace(".", "__"): value for key, value in options.items()}
    with default_variables({**variables, "RUST_LOG": "info" if debugging() else "off"}):
        server = SparkConnectServer("127.0.0.1", 0)
        server.start(background=True)
    try:
        assert server.listening_address is not None
        spark = connect(f"sc://127.0.0.1:{server.listening_address[1]}", {})
        register_as_sail(spark)
        # A call within one process cannot lose its connection, and being ready for that costs a thread each time.
        spark.client.disable_reattachable_execute()
        try:
            yield spark
        finally:
            spark.stop()
    finally:
        server.stop()
