"""Journal entries as JSON. The keys are those of the store formats, so a field may be added but never renamed."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace

from chaseplan.completeness.guarantees import Finished, Guarantees
from chaseplan.model.rules import EGD, TGD
from chaseplan.syntax.json_codec import Json, dump_program, dump_rule, load_program, load_rule
from lakechase.store.checkpoint import Checkpoint, ColumnNote, NoteKind, StagePosition
from lakechase.store.entries import (
    Abandon,
    Begin,
    DictionaryTable,
    Digests,
    Drop,
    Entry,
    Finish,
    Level,
    LevelCommit,
    MergeRound,
    Status,
    TableChanges,
    ValueTable,
)
from lakechase.store.fact_table import Table, Tombstone
from lakechase.store.journal import FORMAT, StoreError
from lakechase.store.violation import BrokenRule, ViolatingMatch, Violation


def dump_entry(entry: Entry, numbers: Mapping[TGD, int]) -> Json:
    """`numbers` are those that the version's `Begin` gave its rules."""
    match entry:
        case Begin():
            return {"kind": "begin", **_dump_begin(entry)}
        case LevelCommit():
            return {"kind": "level", **_dump_level(entry, numbers)}
        case Finish():
            return {"kind": "finish", **_dump_finish(entry, numbers)}
        case Abandon():
            return {"kind": "abandon", "reason": entry.reason}
        case Drop():
            return {"kind": "drop"}


def load_entry(dumped: Json, rules: Sequence[TGD]) -> Entry:
    """`rules` are those of the version's `Begin`."""
    match dumped["kind"]:
        case "begin":
            return _load_begin(dumped)
        case "level":
            return _load_level(dumped, rules)
        case "finish":
            return _load_finish(dumped, rules)
        case "abandon":
            return Abandon(dumped["reason"])
        case "drop":
            return Drop()
    raise StoreError(f"the journal has an entry of the unknown kind {dumped['kind']!r}\n  hint: upgrade lakechase")


def _dump_begin(begin: Begin) -> Json:
    return {
        "format": FORMAT,
        "time": begin.time,
        "theory": begin.digests.theory,
        "wish": begin.digests.request,
        "plan": begin.digests.plan,
        "program": dump_program(begin.program),
        "predicates": begin.predicates,
        "rules": [dump_rule(rule) for rule in begin.rules],
        "pieces": begin.pieces,
        "variant": begin.variant,
        "stages": begin.stages,
        "origins": begin.origins,
        "columns": begin.columns,
        "stated": begin.stated,
        "pins": begin.pins,
    }


def _load_begin(dumped: Json) -> Begin:
    return Begin(
        digests=Digests(dumped["theory"], dumped["wish"], dumped["plan"]),
        program=load_program(dumped["program"]),
        predicates=tuple(dumped["predicates"]),
        rules=tuple(rule for rule in map(load_rule, dumped["rules"]) if isinstance(rule, TGD)),
        pieces=dumped["pieces"],
        variant=dumped["variant"],
        stages=tuple(dumped["stages"]),
        origins=dumped["origins"],
        columns={predicate: list(map(tuple, columns)) for predicate, columns in dumped["columns"].items()},
        stated=tuple(dumped["stated"]),
        pins=dumped["pins"],
        time=dumped["time"],
    )


def _dump_level(commit: LevelCommit, numbers: Mapping[TGD, int]) -> Json:
    dumped = {
        "level": {**vars(commit.level), "merges": [_dump_merge(merge) for merge in commit.level.merges]},
        "facts": _dump_changes(commit.facts),
        "triggers": _dump_changes(commit.triggers),
        "progress": _dump_checkpoint(commit.checkpoint, numbers),
    }
    if commit.dictionary:
        dumped["dictionary"] = asdict(commit.dictionary)
    return dumped


def _load_level(dumped: Json, rules: Sequence[TGD]) -> LevelCommit:
    level = dumped["level"]
    merges = tuple(map(_load_merge, level["merges"]))
    executor = level.get("executor", "frames")
    return LevelCommit(
        level=Level(level["number"], level["facts"], level["nulls"], level["seconds"], merges, executor),
        facts=_load_changes(dumped["facts"]),
        triggers=_load_changes(dumped["triggers"]),
        checkpoint=_load_checkpoint(dumped["progress"], rules),
        dictionary=_load_dictionary(dumped["dictionary"]) if "dictionary" in dumped else None,
    )


def _load_dictionary(dumped: Json) -> DictionaryTable:
    computed = tuple(ValueTable(*table) for table in dumped.get("computed", ()))
    return replace(DictionaryTable(**dumped), computed=computed, earlier_names=tuple(dumped.get("earlier_names", ())))


def _dump_finish(finish: Finish, numbers: Mapping[TGD, int]) -> Json:
    return {
        "status": finish.status,
        "facts": finish.facts,
        "guarantees": _dump_guarantees(finish.guarantees, numbers),
        "complete_for": finish.complete_for,
        "violation": _dump_violation(finish.violation),
        "warnings": finish.warnings,
        "broken": [asdict(rule) for rule in finish.broken],
    }


def _load_finish(dumped: Json, rules: Sequence[TGD]) -> Finish:
    return Finish(
        status=Status(dumped["status"]),
        facts=dumped["facts"],
        guarantees=_load_guarantees(dumped["guarantees"], rules),
        complete_for=tuple(dumped["complete_for"]),
        warnings=tuple(dumped.get("warnings", ())),
        violation=_load_violation(dumped["violation"]),
        broken=tuple(map(_load_broken_rule, dumped.get("broken", ()))),
    )


def _load_broken_rule(dumped: Json) -> BrokenRule:
    examples = tuple(map(tuple, dumped["examples"]))
    return BrokenRule(dumped["name"], tuple(dumped["columns"]), dumped["rows"], examples, dumped.get("path"))


def _dump_merge(merge: MergeRound) -> Json:
    return {**vars(merge), "egds": list(map(dump_rule, merge.egds)), "before": list(map(_dump_table, merge.before))}


def _load_merge(dumped: Json) -> MergeRound:
    egds = tuple(rule for rule in map(load_rule, dumped["egds"]) if isinstance(rule, EGD))
    before = tuple(map(_load_table, dumped["before"]))
    return MergeRound(dumped["edges"], dumped["merges"], dumped["retired"], dumped["count"], egds, before)


def _dump_changes(changes: TableChanges) -> Json:
    return {"tables": list(map(_dump_table, changes.tables)), "spans": list(map(_dump_table, changes.spans))}


def _load_changes(dumped: Json) -> TableChanges:
    return TableChanges(tuple(map(_load_table, dumped["tables"])), tuple(map(_load_table, dumped["spans"])))


def _dump_table(table: Table) -> Json:
    return {
        "path": table.path,
        "first": table.first,
        "last": table.last,
        "width": table.width,
        "counts": table.counts,
        "parts": table.parts,
        "ranges": table.ranges,
        "stored_as": table.stored_as,
        "tombstones": [tombstone._asdict() for tombstone in table.tombstones],
    }


def _load_table(dumped: Json) -> Table:
    return Table(
        path=dumped["path"],
        first=dumped["first"],
        last=dumped["last"],
        width=dumped["width"],
        counts={int(p): rows for p, rows in dumped["counts"].items()},
        parts=tuple(dumped["parts"]),
        ranges={int(p): (tuple(low), tuple(high)) for p, (low, high) in dumped["ranges"].items()},
        stored_as={int(p): other for p, other in dumped["stored_as"].items()},
        tombstones=tuple(map(_load_tombstone, dumped.get("tombstones", ()))),
    )


def _load_tombstone(dumped: Json) -> Tombstone:
    return Tombstone(dumped["path"], {int(p): tuple(columns) for p, columns in dumped["columns"].items()})


def _dump_checkpoint(checkpoint: Checkpoint, numbers: Mapping[TGD, int]) -> Json:
    return {
        "input_facts": checkpoint.input_facts,
        "input_base": checkpoint.input_base,
        "null_base": checkpoint.null_base,
        "stratum": checkpoint.stratum,
        "entered": checkpoint.entered,
        "step": {name: value for name, value in vars(checkpoint.position).items() if value or name != "narrowed"},
        "known": _dump_guarantees(checkpoint.known, numbers),
        "violation": _dump_violation(checkpoint.violation),
        "tolerated": _dump_violation(checkpoint.tolerated),
        "warnings": checkpoint.warnings,
        "repeated": checkpoint.repeated,
        "repeated_with_nulls": checkpoint.repeated_with_nulls,
        "with_empty_rows": checkpoint.with_empty_rows,
        "column_notes": checkpoint.column_notes,
    }


def _load_checkpoint(dumped: Json, rules: Sequence[TGD]) -> Checkpoint:
    return Checkpoint(
        input_facts=dumped["input_facts"],
        input_base=dumped["input_base"],
        null_base=dumped["null_base"],
        stratum=dumped["stratum"],
        entered=dumped["entered"],
        position=StagePosition(**dumped["step"]),
        warnings=tuple(dumped.get("warnings", ())),
        repeated=dumped.get("repeated"),
        repeated_with_nulls=dumped.get("repeated_with_nulls"),
        with_empty_rows=tuple(dumped.get("with_empty_rows", ())),
        column_notes=tuple(ColumnNote(NoteKind(kind), *rest) for kind, *rest in dumped.get("column_notes", ())),
        tolerated=_load_violation(dumped.get("tolerated")),
        known=_load_guarantees(dumped["known"], rules),
        violation=_load_violation(dumped["violation"]),
    )


def _dump_guarantees(known: Guarantees, numbers: Mapping[TGD, int]) -> Json:
    return {
        "closed": sorted(numbers[rule] for rule in known.closed),
        "finished": [(name, [numbers[r] for r in rules], depth, *more) for name, rules, depth, more in known.finished],
        "settled": sorted(known.settled),
        "settled_on_nulls": sorted(known.settled_on_nulls),
        "provisional": sorted(known.provisional),
        "withdrawn": sorted(known.withdrawn),
        "lazy_egds": sorted(known.lazy_egds),
        "unknown": known.unknown,
        "merges_open": known.merges_open,
        "constraints_open": known.constraints_open,
        "stopped": known.stopped,
        "stopped_short": known.stopped_short,
        "unplanned": known.unplanned,
        "merged_constants": known.merged_constants,
        "stand_ins": sorted(known.stand_ins),
        "only_choices_open": known.only_choices_open,
        "idle_footprints": sorted(known.idle_footprints),
    }


def _load_guarantees(dumped: Json, rules: Sequence[TGD]) -> Guarantees:
    """The fields that are looked up with a default were added to the format later."""
    finished = (
        Finished(name, tuple(rules[n] for n in numbers), depth, tuple(left_out))
        for name, numbers, depth, *left_out in dumped["finished"]
    )
    settled: list[str] = dumped["settled"]
    unknown = dumped.get("unknown")
    return Guarantees(
        closed=frozenset(rules[number] for number in dumped["closed"]),
        finished=tuple(finished),
        settled=frozenset(settled),
        settled_on_nulls=frozenset(dumped.get("settled_on_nulls", settled)),
        provisional=frozenset(dumped.get("provisional", ())),
        withdrawn=frozenset(dumped.get("withdrawn", ())),
        lazy_egds=frozenset(dumped.get("lazy_egds", ())),
        unknown=None if unknown is None else tuple(tuple((name, i) for name, i in group) for group in unknown),
        merges_open=dumped["merges_open"],
        constraints_open=dumped["constraints_open"],
        stopped=dumped["stopped"],
        stand_ins=frozenset(dumped.get("stand_ins", ())),
        stopped_short=dumped.get("stopped_short", False),
        unplanned=dumped.get("unplanned", False),
        merged_constants=tuple(dumped.get("merged_constants", ())),
        only_choices_open=dumped.get("only_choices_open", False),
        idle_footprints=frozenset(dumped.get("idle_footprints", ())),
    )


def _dump_violation(violation: Violation | None) -> Json | None:
    if violation is None:
        return None
    matches = [{"rule": dump_rule(match.rule), "ids": match.ids, "values": match.values} for match in violation.matches]
    return {"message": violation.message, "rules": violation.rules, "matches": matches}


def _load_violation(dumped: Json | None) -> Violation | None:
    if dumped is None:
        return None
    matches = (ViolatingMatch(load_rule(match["rule"]), match["ids"], match["values"]) for match in dumped["matches"])
    return Violation(dumped["message"], tuple(dumped["rules"]), tuple(matches))
