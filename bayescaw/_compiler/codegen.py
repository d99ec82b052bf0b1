"""A schedule as an LLVM module: a function for each stage, which the loops call.

A stage's function gets three addresses: the shared slots, the end of today's tile, and that of the
next day's. A stage that goes day by day gets them moved along to the day's lane.

A short stage is written out, instruction by instruction. A long one would take LLVM minutes, so it
becomes a table with a row for each node, which one small loop works through.
"""

import numpy as np

from bayescaw._compiler.instructions import FUNCTIONS, Value, Writer
from bayescaw._compiler.loops import loops_text
from bayescaw._compiler.schedule import DAY_BY_DAY, LANES, Schedule, Stage
from bayescaw._compiler.tape import pairs_of

MOST_INSTRUCTIONS = 30_000  # in a stage that is written out
_ADDRESSES = "ptr %shared, ptr %today, ptr %next"
_END, _DOT, _COPY, _FIRST_FUNCTION = range(4)  # how a row of a table begins


def _lanes(stage: Stage) -> int:
    return 1 if stage in DAY_BY_DAY else LANES


def _function(header: str, w: Writer) -> str:
    return "\n".join([f"define internal void @{header} noinline nounwind {{", *w.lines, "}"])


def _written_out(schedule: Schedule, stage: Stage) -> Writer | None:
    """Return a stage's instructions, unless they are too many."""
    w, tape, places = Writer(_lanes(stage)), schedule.tape, schedule.places
    results: dict[int, Value] = dict(tape.constants)

    def address(node: int, day: str = "%today") -> str:
        base = day if places[node] < 0 else "%shared"
        return w.emit(f"getelementptr double, ptr {base}, i64 {places[node]}")

    def value(node: int) -> Value:
        return results[node] if node in results else w.load(address(node))

    for node, args in schedule.nodes[stage].items():
        if tape.ops[node] == "dot":
            total: Value = -0.0  # LLVM drops an addition of this, and a product with one
            for a, b in pairs_of(args):
                total = w.add(total, w.multiply(value(a), value(b)))
            results[node] = total
        else:
            results[node] = FUNCTIONS[tape.ops[node]](w, *map(value, args))
        if node in places:
            w.store(results[node], address(node))
        if len(w.lines) > MOST_INSTRUCTIONS:
            return None
    for target, source in schedule.copies[stage].items():
        w.store(value(source), address(target, "%next"))
    w.lines.append("ret void")
    return w


def _table(schedule: Schedule, stage: Stage, functions: list[tuple[str, int]]) -> tuple[bytes, int]:
    """Return a stage's rows, and how far into the shared memory they reach.

    A row has an operation, the place of its result, the number of its arguments, and their places.
    A node without a place borrows one beyond the shared slots, until its last use.
    """
    nodes, copies, ops = schedule.nodes[stage], schedule.copies[stage], schedule.tape.ops
    places, end, free, rows = dict(schedule.places), schedule.shared_size, list[int](), list[int]()
    last_use = {arg: node for node, args in nodes.items() for arg in args}
    last_use |= dict.fromkeys([*schedule.places, *copies.values()], -1)
    for node, args in nodes.items():
        free += [places[arg] for arg in dict.fromkeys(args) if last_use[arg] == node]
        if node not in places:
            if not free:
                free, end = [end], end + _lanes(stage)
            places[node] = free.pop()
        kind = (ops[node], len(args))
        code = _DOT if ops[node] == "dot" else _FIRST_FUNCTION + functions.index(kind)
        rows += [code, places[node], len(args), *map(places.__getitem__, args)]
    for target, source in copies.items():
        rows += [_COPY, places[target], 1, places[source]]
    return np.array([*rows, _END, 0, 0], np.int32).tobytes(), end + LANES


def _table_reader(lanes: int, functions: list[tuple[str, int]]) -> Writer:
    """Return the loop that works through a table."""
    w = Writer(lanes)

    def entry(row: str, k: int) -> str:
        return w.emit(f"load i32, ptr {w.emit(f'getelementptr i32, ptr {row}, i32 {k}')}")

    def address(row: str, k: int, day: str = "%today") -> str:
        place = entry(row, k)
        in_tile = w.emit(f"icmp slt i32 {place}, 0")
        base = w.emit(f"select i1 {in_tile}, ptr {day}, ptr %shared")
        return w.emit(f"getelementptr double, ptr {base}, i32 {place}")

    def finish(result: Value, day: str = "%today") -> None:
        w.store(result, address("%row", 1, day))
        w.lines.append("br label %done")

    w.lines += ["start:", "br label %read", "read:"]
    w.lines += ["%row = phi ptr [%table, %start], [%following, %done]"]
    w.lines += ["%args = getelementptr i32, ptr %row, i32 3"]
    w.lines += [f"%following = getelementptr i32, ptr %args, i32 {entry('%row', 2)}"]
    cases = [f"i32 {k}, label %case{k}" for k in range(_DOT, _FIRST_FUNCTION + len(functions))]
    w.lines += [f"switch i32 {entry('%row', 0)}, label %end [{' '.join(cases)}]"]
    w.lines += ["done:", "br label %read", "end:", "ret void"]

    w.lines += [f"case{_DOT}:", f"%pair = phi ptr [%args, %read], [%more, %case{_DOT}]"]
    w.lines += [f"%before = phi {w.real} [zeroinitializer, %read], [%sum, %case{_DOT}]"]
    product = w.multiply(w.load(address("%pair", 0)), w.load(address("%pair", 1)))
    w.lines += [f"%sum = fadd contract {w.real} %before, {product}"]
    w.lines += ["%more = getelementptr i32, ptr %pair, i32 2"]
    w.lines += ["%is_last = icmp eq ptr %more, %following"]
    w.lines += [f"br i1 %is_last, label %summed, label %case{_DOT}", "summed:"]
    finish("%sum")
    w.lines.append(f"case{_COPY}:")
    finish(w.load(address("%args", 0)), "%next")
    for code, (op, count) in enumerate(functions, _FIRST_FUNCTION):
        w.lines.append(f"case{code}:")
        finish(FUNCTIONS[op](w, *(w.load(address("%args", k)) for k in range(count))))
    return w


def module_text(schedule: Schedule) -> tuple[str, int]:
    """Return the module, and how many numbers of shared memory it needs."""
    tape, size = schedule.tape, schedule.shared_size
    writers, tabled = dict[str, Writer](), list[Stage]()
    for stage in Stage:
        is_hot = Stage.BEFORE <= stage <= Stage.BEFORE_ADJOINT
        if is_hot and (w := _written_out(schedule, stage)):
            writers[f"{stage.name}({_ADDRESSES})"] = w
        else:
            tabled.append(stage)
    parts = [loops_text(schedule.tile_size)]
    for lanes in (1, LANES):
        stages = [stage for stage in tabled if _lanes(stage) == lanes]
        nodes = [x for stage in stages for x in schedule.nodes[stage] if tape.ops[x] != "dot"]
        functions = sorted({(tape.ops[x], len(tape.args[x])) for x in nodes})
        writers[f"read{lanes}({_ADDRESSES}, ptr %table)"] = _table_reader(lanes, functions)
        for stage in stages:
            rows, reach = _table(schedule, stage, functions)
            data = f'[{len(rows)} x i8] c"\\{rows.hex("\\")}"'
            parts.append(f"@table{stage} = internal constant {data}, align 4")
            writers[f"{stage.name}({_ADDRESSES})"] = w = Writer(lanes)
            w.lines += [f"call void @read{lanes}({_ADDRESSES}, ptr @table{stage})", "ret void"]
            size = max(size, reach)
    parts += [_function(header, w) for header, w in writers.items()]
    return "\n".join(parts + sorted({x for w in writers.values() for x in w.declarations})), size
