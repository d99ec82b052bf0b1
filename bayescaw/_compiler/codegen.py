"""A schedule as an LLVM module: a function for each stage, which the loops call.

A stage's function gets three addresses: the shared slots, the end of today's tile, and that of the
next day's. A stage that goes day by day gets them moved along to the day's lane.

A short stage is written out, instruction by instruction. A long one would take LLVM minutes, so it
becomes one of the `tables`.
"""

from bayescaw._compiler import tables
from bayescaw._compiler.instructions import FUNCTIONS, Value, Writer
from bayescaw._compiler.loops import loops_text
from bayescaw._compiler.schedule import LANES, Schedule, Stage, lanes_of

MOST_INSTRUCTIONS = 30_000  # in a stage that is written out
_ADDRESSES = "ptr %shared, ptr %today, ptr %next"


def _function(header: str, w: Writer) -> str:
    return "\n".join([f"define internal void @{header} noinline nounwind {{", *w.lines, "}"])


def _written_out(schedule: Schedule, stage: Stage) -> Writer | None:
    """Return a stage's instructions, unless they are too many."""
    w, tape, places = Writer(lanes_of(stage)), schedule.tape, schedule.places
    results: dict[int, Value] = dict(tape.constants)

    def address(node: int, day: str = "%today") -> str:
        base = day if places[node] < 0 else "%shared"
        return w.emit(f"getelementptr double, ptr {base}, i64 {places[node]}")

    def value(node: int) -> Value:
        return results[node] if node in results else w.load(address(node))

    for op, node, args in schedule.steps[stage]:
        if op == "copy":
            w.store(value(*args), address(node, "%next"))
            continue
        results[node] = FUNCTIONS[op](w, *map(value, args))
        if node in schedule.stores[stage]:
            w.store(results[node], address(node))
        if len(w.lines) > MOST_INSTRUCTIONS:
            return None
    w.lines.append("ret void")
    return w


def module_text(schedule: Schedule) -> tuple[str, int]:
    """Return the module, and how many numbers of shared memory it needs."""
    writers, tabled = dict[str, Writer](), list[Stage]()
    for stage in Stage:
        is_hot = stage >= Stage.DRIVE
        if is_hot and (w := _written_out(schedule, stage)):
            writers[f"{stage.name}({_ADDRESSES})"] = w
        else:
            tabled.append(stage)
    parts, size = [loops_text(schedule.tile_size)], schedule.shared_size
    for lanes in (1, LANES):
        stages = [stage for stage in tabled if lanes_of(stage) == lanes]
        kinds = tables.kinds_of_rows([step for stage in stages for step in schedule.steps[stage]])
        writers[f"read{lanes}({_ADDRESSES}, ptr %table)"] = tables.reader(lanes, kinds)
        for stage in stages:
            rows, reach = tables.table(schedule, stage, kinds)
            data = f'[{len(rows)} x i8] c"\\{rows.hex("\\")}"'
            parts.append(f"@table{stage} = internal constant {data}, align 4")
            writers[f"{stage.name}({_ADDRESSES})"] = w = Writer(lanes)
            w.lines += [f"call void @read{lanes}({_ADDRESSES}, ptr @table{stage})", "ret void"]
            size = max(size, reach)
    parts += [_function(header, w) for header, w in writers.items()]
    return "\n".join(parts + sorted({x for w in writers.values() for x in w.declarations})), size
