"""An engine's exceptions, as messages that name the cause."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from chaseplan.errors import LakechaseError
from lakechase.filesystem import hard_links
from lakechase.filesystem.credentials import safe_cause, without_secrets
from lakechase.filesystem.folder import DISK_FULL, NO_SPACE

OUT_OF_MEMORY = (
    "the engine ran out of memory; the store keeps every committed level\n"
    "  hint: run the same command with --engine spark, which spills to disk, and it resumes from the last level"
)
_NO_MEMORY = r"Resources exhausted|ResourcesExhausted|Failed to allocate|MemoryError|Out of Memory Error"
_CAUSES = (
    (NO_SPACE, DISK_FULL),
    (
        r"(Function not implemented|Operation not supported) \(os error",
        f"the file system lacks an operation, most likely the hard links of a commit\n  hint: {hard_links.HINT}",
    ),
    (_NO_MEMORY, OUT_OF_MEMORY),
    (
        r"DATA_SOURCE_NOT_FOUND.*delta|DELTA_CONFIGURE_SPARK_SESSION|ClassNotFound.*[dD]elta"
        r"|Cannot find catalog plugin class.*DeltaCatalog",
        "this Spark session has no Delta Lake\n"
        "  hint: start it with Delta's jars, which `python -m lakechase.engines.delta_jars` names for --packages;\n"
        "  a session of your own, or a Connect server, also needs the first two settings in conf/spark.conf",
    ),
    (r"S3AFileSystem not found", "this Spark session cannot reach S3\n  hint: add the hadoop-aws package"),
    (r"AzureBlobFileSystem not found", "this Spark session cannot reach Azure\n  hint: add the hadoop-azure package"),
    (
        r'GoogleHadoopFileSystem not found|No FileSystem for scheme "gs"',
        "this Spark session cannot reach Google Cloud Storage\n  hint: add Hadoop's connector for gs://",
    ),
)
_UNREADABLE = r"(?i)not.?found|not.exist|no such file|corrupt|footer|no files found|parquet file|magic bytes"
_STORE_TABLE = r"versions/\d+/((?!scratch)[a-z]+-\d+-[0-9a-f]{12})"


@contextmanager
def engine_failures(diagnose: Callable[[], None] | None = None) -> Iterator[None]:
    """Turn an engine's exception into a LakechaseError. `diagnose` may raise a better one, about the input."""
    try:
        yield
    except LakechaseError:
        raise
    except Exception as error:
        if not isinstance(error, OSError | MemoryError) and not _from_engine(error):
            raise
        text = f"{type(error).__name__}: {error}"
        for pattern, message in _CAUSES:
            if re.search(pattern, text):
                raise LakechaseError(message) from safe_cause(error)
        if diagnose:
            diagnose()
        raise LakechaseError(_summary(text)) from safe_cause(error)


def is_out_of_memory(error: Exception) -> bool:
    """Before or after `engine_failures` has turned it into a message."""
    if isinstance(error, LakechaseError):
        return str(error) == OUT_OF_MEMORY
    return bool(re.search(_NO_MEMORY, f"{type(error).__name__}: {error}"))


def _from_engine(error: Exception) -> bool:
    return type(error).__module__.partition(".")[0] in ("pyspark", "py4j", "grpc", "pyarrow", "duckdb", "_duckdb")


def _summary(text: str) -> str:
    lines = [line.strip() for line in text.partition("JVM stacktrace")[0].splitlines()]
    told = [line for line in lines if line and not line.startswith(("at ", "...", "File ", "Driver stack"))]
    cause = without_secrets(" ".join(told[:3]))[:600]
    table = re.search(_STORE_TABLE, text)
    if table and re.search(_UNREADABLE, text):
        hint = "restore the table, or run again with --rebuild to build a new version"
        return f"the store is damaged: a file of {table[1]} is missing or unreadable\n  hint: {hint}"
    return f"the engine failed: {cause}"
