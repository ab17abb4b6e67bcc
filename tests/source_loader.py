import itertools
from collections import Counter

from chaseplan.model.program import Program
from chaseplan.values import inline
from lakechase.loading import dictionary_rows, encoded_columns
from lakechase.relations import text_hashes
from lakechase.sources import Source, driver_batches, resolve
from lakechase.sources.value_ids_sql import cell_columns
from lakechase.sources.value_text_arrow import texts
from lakechase.store import arrow_parquet, held_facts, local_tables


def load_as_if_large(monkeypatch):
    """The driver gives a few rows their ids, and writes them, as it does millions."""
    monkeypatch.setattr(text_hashes, "_FEW", 0)
    monkeypatch.setattr(driver_batches, "_TYPED_ROWS", 0)
    monkeypatch.setattr(encoded_columns, "_MANY_CELLS", 1)
    monkeypatch.setattr(encoded_columns, "_SAMPLE", 4)
    monkeypatch.setattr(dictionary_rows, "_BLOCK", 7)
    monkeypatch.setattr(held_facts, "_FILE_CELLS", 128)
    monkeypatch.setattr(arrow_parquet, "_ROW_GROUP", 50)
    monkeypatch.setattr(arrow_parquet, "_FEW_VALUES", 10)
    monkeypatch.setattr(local_tables, "_ROWS_FOR_ARROW", 1)
    monkeypatch.setattr(local_tables, "_DICTIONARY_FILE_ROWS", 128)
    monkeypatch.setattr(local_tables, "_CELLS_NOT_TO_COPY", 1)


def driver_rows(inputs):
    """Each predicate's rows, as they are read with no engine."""
    names = list(inputs.arities)
    batches = list(inputs.read_on_driver({name: i for i, name in enumerate(names)}))
    found = {name: Counter() for name in names}
    for batch in batches:
        table = batch.table
        own = [names[p] for p in table["p"].to_pylist()] if "p" in table.column_names else batch.predicates * len(table)
        columns = [[t for chunk in table[f"c{i}"].chunks for t in texts(chunk).to_pylist()] for i in range(batch.width)]
        for name, *cells in zip(own, *columns, strict=True):
            assert name in batch.predicates
            found[name][tuple(cells)] += 1
    return found


def cell_text(row, i):
    """A typed cell has an inline id or a text, and never both."""
    term, text = row.get(f"v{i}"), row.get(f"c{i}")
    assert term is None or text is None
    return text if term is None else inline.text_of(term)


class Loader:
    """Reads sources as a run does, and keeps what it was told. Every small input is read in both ways."""

    def __init__(self, spark, folder):
        self.spark, self.folder = spark, folder
        self.warnings, self.scratched = [], []
        self.numbers = itertools.count()

    def write(self, name, content):
        path = self.folder / "data" / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    def path(self, name):
        path = self.write(name, "")
        path.unlink()
        return path

    def scratch(self):
        self.scratched.append(str(self.folder / "scratch [x] 100%" / str(next(self.numbers))))
        return self.scratched[-1]

    def resolve(self, *sources, frames=None, pins=None, program=None, **arities):
        sources = [each if isinstance(each, Source) else Source(each) for each in sources]
        program = program or Program(arities=arities)
        return resolve(lambda: self.spark, sources, frames or {}, program, self.warnings.append, pins or {})

    def rows(self, inputs):
        names = list(inputs.arities)
        self.batches = inputs.read({name: i for i, name in enumerate(names)}, self.scratch)
        found = {name: Counter() for name in names}
        for batch in self.batches:
            assert batch.frame.dtypes == [("p", "int"), *cell_columns(batch.forms).items()]
            try:
                rows = batch.frame.collect()
            except Exception:
                inputs.diagnose()
                raise
            for row in rows:
                assert names[row.p] in batch.predicates
                found[names[row.p]][tuple(cell_text(row.asDict(), i) for i in range(batch.width))] += 1
        if inputs.fits_driver:
            assert driver_rows(inputs) == found
        return {name: sorted(rows.elements(), key=repr) for name, rows in found.items()}

    def __call__(self, *sources, **options):
        return self.rows(self.resolve(*sources, **options))

    def file(self, content, name="p.csv", arity=2, **options):
        return self(Source(self.write(name, content), predicate="p", **options), p=arity)["p"]
