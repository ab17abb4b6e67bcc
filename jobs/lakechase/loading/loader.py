"""Loading, from the resolved sources to level 0. It decides no warning."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from chaseplan.analysis.dependencies import read_by
from chaseplan.errors import LakechaseError
from chaseplan.model.helper_names import Role, columns_of, role_of, users_name
from chaseplan.model.program import Program
from chaseplan.model.terms import Atom, Term, variables
from lakechase.engines.error_messages import engine_failures
from lakechase.execution import term_ids
from lakechase.loading.loaded_input import EncodedSources, LoadedInput, RepeatRules, RowHelper, StatedFacts
from lakechase.loading.session_input import SessionInput
from lakechase.loading.unknown_positions import unknown_positions
from lakechase.sources import Inputs
from lakechase.store.version import Version
from lakechase.store.version_tables import VersionTables


def load_input(
    tables: VersionTables, version: Version, program: Program, inputs: Inputs, *, counts_repeats: bool
) -> LoadedInput:
    """Unless it `counts_repeats`, a session leaves them uncounted where that saves a pass."""
    ids = {predicate: version.ids[program.stored_as(predicate)] for predicate in version.ids}
    stated = list(dict.fromkeys(term for fact in program.facts for term in fact.terms if isinstance(term, str)))
    wanted = dict.fromkeys([*stated, *version.begin.constants])
    store = tables.pick(local=tables.choice != "frames" and inputs.fits_driver)
    sources: EncodedSources
    with engine_failures(inputs.diagnose):
        if store.name == "local":
            # Only the executor that loads has its libraries imported.
            from lakechase.loading.driver_input import DriverInput

            sources = DriverInput(tables.local, inputs.read_on_driver(ids), ids, stated)
        else:
            batches = inputs.read(ids, tables.frames.scratch_url)
            sources = SessionInput(tables.frames, batches, ids, stated)
        constants = sources.dictionary.look_up(store, wanted)
        absent = tuple(text for text in wanted if text not in constants)
        dictionary, added = sources.dictionary.extended(store, absent)
        constants |= added
        unknowns = variables(program.facts)
        nulls = {variable: -term_ids.FIRST_NULL_BASE - term_ids.NULL_STEP * n for n, variable in enumerate(unknowns)}
        base = term_ids.FIRST_NULL_BASE + term_ids.NULL_STEP * len(nulls)
        facts = _stated_facts(program.facts, ids, dict[Term, int]([*constants.items(), *nulls.items()]))
        dropped = {ids[predicate] for predicate, choice in inputs.repeats.items() if choice == "drop"}
        rules = RepeatRules(dropped, _row_helpers(program, ids), counts_repeats)
        table, base, repeats = sources.write_level(facts, base, rules)
    if not inputs.unchanged():
        raise LakechaseError("a source changed while it was being read; run again")
    shared = {fact.predicate for fact in program.facts if variables([fact])}
    shared.update(map(program.stored_as, sources.labelled))
    unknown = unknown_positions([table], version.ids, program.arities, shared=shared)
    return LoadedInput(table, dictionary.table, constants, absent, base, unknown, repeats)


def _row_helpers(program: Program, ids: Mapping[str, int]) -> list[RowHelper]:
    names = [name for name in program.arities if role_of(name) is Role.ROWS]
    read = read_by(program.rules) if names else set()
    helpers = []
    for name in names:
        columns = columns_of(name) or range(program.arities[name] - 1)
        # A merge can make two rows equal.
        helpers.append(RowHelper(ids[name], ids[users_name(name)], tuple(columns), name in read or bool(program.egds)))
    return helpers


def _stated_facts(facts: Sequence[Atom], ids: Mapping[str, int], terms: Mapping[Term, int]) -> list[StatedFacts]:
    by_width: dict[int, StatedFacts] = {}
    for fact in facts:
        own = by_width.setdefault(len(fact.terms), StatedFacts([], [[] for _ in fact.terms]))
        own.predicates.append(ids[fact.predicate])
        for column, term in zip(own.terms, fact.terms, strict=True):
            column.append(terms[term])
    return list(by_width.values())
