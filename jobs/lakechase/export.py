"""Another name for `lakechase.writing`. Importing it hides the function `lakechase.export`, so prefer that module."""

from lakechase.writing import write_table

__all__ = ["write_table"]
