"""Reading the input: files, tables and DataFrames become rows of text. Importing this starts and loads no engine."""

from lakechase.sources.inputs import Inputs, describe, resolve
from lakechase.sources.source import Source, parse_source
from lakechase.sources.staging import Batch

__all__ = ["Batch", "Inputs", "Source", "describe", "parse_source", "resolve"]
