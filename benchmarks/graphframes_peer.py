"""The timed process of the GraphFrames peer: python graphframes_peer.py GRAPHFRAMES MAIL.csv OUT

It merges the records that share an address under the least of their ids, and writes the folders `names` and `addresses`
of CSV files. It keeps no store. GRAPHFRAMES is the folder with that library's jars and Python package.
"""

import os
import sys
from pathlib import Path

from pyspark.sql import SparkSession
from pyspark.sql import functions as sql

from lakechase.engines.memory import memory_limit


def _session(library: Path) -> SparkSession:
    """With the memory, the collector and the partitions that lakechase takes. GraphFrames wants adaptive execution."""
    settings = {
        "spark.jars": ",".join(jar.as_uri() for jar in library.glob("*.jar")),
        "spark.driver.host": "127.0.0.1",
        "spark.driver.bindAddress": "127.0.0.1",
        "spark.driver.memory": f"{memory_limit() // 3 >> 20}m",
        "spark.driver.defaultJavaOptions": "-XX:+UseParallelGC",
        "spark.sql.shuffle.partitions": str(os.cpu_count()),
        "spark.ui.enabled": "false",
        "spark.ui.showConsoleProgress": "false",
    }
    os.environ["SPARK_LOCAL_IP"] = "127.0.0.1"
    return SparkSession.builder.master("local[*]").config(map=dict(settings)).getOrCreate()


def main(library: str, file: str, out: str) -> None:
    sys.path.append(library)
    from graphframes import GraphFrame

    spark = _session(Path(library))
    spark.sparkContext.setCheckpointDir(f"{out}/checkpoints")
    mail = spark.read.csv(file, "id STRING, mail STRING", header=True).cache()
    # A star for each address connects as much as all its pairs do.
    centres = mail.groupBy("mail").agg(sql.min("id").alias("dst"))
    stars = mail.join(centres, "mail").where("id <> dst").selectExpr("id AS src", "dst")
    graph = GraphFrame(mail.select("id").distinct(), stars)
    # On this graph, that is faster than its default algorithm.
    labelled = graph.connectedComponents("randomized_contraction", broadcastThreshold=-1, use_local_checkpoints=True)
    least = labelled.groupBy("component").agg(sql.min("id").alias("same_as"))
    names = labelled.join(least, "component").select("id", "same_as").cache()
    names.where("id <> same_as").write.csv(f"{out}/names", header=True)
    mail.join(names, "id").select("same_as", "mail").distinct().write.csv(f"{out}/addresses", header=True)
    spark.stop()


if __name__ == "__main__":
    main(*sys.argv[1:])
