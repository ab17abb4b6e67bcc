"""Reading the input: files, tables and DataFrames become rows of texts and typed values.

Importing this starts and loads no engine.
"""

from lakechase.sources.driver_batches import ArrowBatch
from lakechase.sources.driver_bound import DRIVER_INPUT_BYTES
from lakechase.sources.inputs import Described, Inputs, describe, resolve, table_columns
from lakechase.sources.source import Source, parse_source
from lakechase.sources.staging import Batch

__all__ = [
    "DRIVER_INPUT_BYTES",
    "ArrowBatch",
    "Batch",
    "Described",
    "Inputs",
    "Source",
    "describe",
    "parse_source",
    "resolve",
    "table_columns",
]
