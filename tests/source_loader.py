import itertools
from collections import Counter

from chaseplan.model.program import Program
from lakechase.execution.steps import dictionary_rows, driver_input, hashed_columns
from lakechase.relations import text_hashes
from lakechase.sources import Source, resolve
from lakechase.store import local_tables, parquet_files


def load_as_if_large(monkeypatch):
    """The driver gives a few rows their ids, and writes them, as it does millions."""
    monkeypatch.setattr(text_hashes, "_FEW", 0)
    monkeypatch.setattr(hashed_columns, "_MANY_CELLS", 1)
    monkeypatch.setattr(hashed_columns, "_SAMPLE", 4)
    monkeypatch.setattr(dictionary_rows, "_BLOCK", 7)
    monkeypatch.setattr(driver_input, "_ROWS_NOT_TO_COPY", 1)
    monkeypatch.setattr(driver_input, "_MANY_REPEATS", 1)
    monkeypatch.setattr(parquet_files, "_FILE_ROWS", 128)
    monkeypatch.setattr(parquet_files, "_ROW_GROUP", 50)
    monkeypatch.setattr(parquet_files, "_FEW_VALUES", 10)
    monkeypatch.setattr(local_tables, "_ROWS_FOR_ARROW", 1)


def driver_rows(inputs):
    """Each predicate's rows, as they are read with no engine."""
    names = list(inputs.arities)
    batches = list(inputs.read_on_driver({name: i for i, name in enumerate(names)}))
    found = {name: Counter() for name in names}
    for batch in batches:
        columns = [(field.name, str(field.type)) for field in batch.table.schema]
        assert columns == [("p", "int32"), *((f"c{i}", "string") for i in range(batch.width))]
        for p, *cells in zip(*batch.table.to_pydict().values(), strict=True):
            assert names[p] in batch.predicates
            found[names[p]][tuple(cells)] += 1
    return found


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
            assert batch.frame.dtypes == [("p", "int"), *((f"c{i}", "string") for i in range(batch.width))]
            try:
                rows = batch.frame.collect()
            except Exception:
                inputs.diagnose()
                raise
            for p, *cells in rows:
                assert names[p] in batch.predicates
                found[names[p]][tuple(cells)] += 1
        if inputs.fits_driver:
            assert driver_rows(inputs) == found
        return {name: sorted(rows.elements(), key=repr) for name, rows in found.items()}

    def __call__(self, *sources, **options):
        return self.rows(self.resolve(*sources, **options))

    def file(self, content, name="p.csv", arity=2, **options):
        return self(Source(self.write(name, content), predicate="p", **options), p=arity)["p"]
