"""The store: versions, their journals, and their Delta tables. docs/store.md gives the format."""
