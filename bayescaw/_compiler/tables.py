"""A stage as a table, and the one small loop that works through any table.

A row is a step: the kind of its operation, the place of its result, and those of its arguments. A
"dot" has the number of its arguments before them. A row of kind 0 ends the table.
"""

import numpy as np

from bayescaw._compiler.instructions import FUNCTIONS, Value, Writer
from bayescaw._compiler.schedule import LANES, Schedule, Stage, Step, lanes_of

type Kinds = dict[tuple[str, int], int]  # the number of each operation with so many arguments
_FEW = 8  # a "dot" with no more arguments is a kind of its own, and needs no loop
_LONG_DOT = ("dot", 0)


def _kind(step: Step) -> tuple[str, int]:
    return _LONG_DOT if step.op == "dot" and len(step.args) > _FEW else (step.op, len(step.args))


def kinds_of_rows(steps: list[Step]) -> Kinds:
    """Number the kinds of rows that some steps need."""
    return {kind: k for k, kind in enumerate(sorted(set(map(_kind, steps))), 1)}


def table(schedule: Schedule, stage: Stage, kinds: Kinds) -> tuple[bytes, int]:
    """Return a stage's rows, and how far into the shared memory they reach.

    A node that is not stored borrows a place beyond the shared slots, until its last use.
    """
    steps, places, end = schedule.steps[stage], dict(schedule.places), schedule.shared_size
    last_use = {arg: k for k, step in enumerate(steps) for arg in step.args}
    borrowers, free, rows = set[int](), list[int](), list[int]()
    for k, step in enumerate(steps):
        free += [places[x] for x in dict.fromkeys(step.args) if last_use[x] == k and x in borrowers]
        if step.op != "copy" and step.node not in schedule.stores[stage]:
            if not free:
                free, end = [end], end + lanes_of(stage)
            places[step.node] = free.pop()
            borrowers.add(step.node)
        count = [len(step.args)] * (_kind(step) == _LONG_DOT)
        rows += [kinds[_kind(step)], places[step.node], *count, *map(places.__getitem__, step.args)]
    return np.array([*rows, 0], np.int32).tobytes(), end + LANES


def reader(lanes: int, kinds: Kinds) -> Writer:
    """Return the loop that works through a table."""
    w, ways_back = Writer(lanes), ["[%table, %start]"]

    def after(row: str, k: int | str) -> str:
        return w.emit(f"getelementptr i32, ptr {row}, i32 {k}")

    def entry(row: str, k: int) -> str:
        return w.emit(f"load i32, ptr {after(row, k)}")

    def address(row: str, k: int, day: str = "%today") -> str:
        place = entry(row, k)
        in_tile = w.emit(f"icmp slt i32 {place}, 0")
        base = w.emit(f"select i1 {in_tile}, ptr {day}, ptr %shared")
        return w.emit(f"getelementptr double, ptr {base}, i32 {place}")

    def long_dot(label: str) -> Value:
        first = after("%row", 3)
        end = after(first, entry("%row", 2))
        w.lines += [
            "br label %term",
            "term:",
            f"%pair = phi ptr [{first}, {label}], [%more, %term]",
        ]
        w.lines += [f"%before = phi {w.real} [zeroinitializer, {label}], [%sum, %term]"]
        product = w.multiply(w.load(address("%pair", 0)), w.load(address("%pair", 1)))
        w.lines += [f"%sum = fadd contract {w.real} %before, {product}"]
        w.lines += ["%more = getelementptr i32, ptr %pair, i32 2"]
        w.lines += [f"%is_last = icmp eq ptr %more, {end}"]
        w.lines += ["br i1 %is_last, label %summed, label %term", "summed:"]
        ways_back.append("[%more, %summed]")
        return "%sum"

    w.lines += ["start:", "br label %read"]
    for (op, count), k in kinds.items():
        w.lines.append(f"kind{k}:")
        if (op, count) == _LONG_DOT:
            result = long_dot(f"%kind{k}")
        else:
            args = [w.load(address("%row", 2 + j)) for j in range(count)]
            result = args[0] if op == "copy" else FUNCTIONS[op](w, *args)
            ways_back.append(f"[{after('%row', 2 + count)}, %kind{k}]")
        w.store(result, address("%row", 1, "%next" if op == "copy" else "%today"))
        w.lines.append("br label %read")
    w.lines += ["read:", f"%row = phi ptr {', '.join(ways_back)}"]
    cases = " ".join(f"i32 {k}, label %kind{k}" for k in kinds.values())
    w.lines += [f"switch i32 {entry('%row', 0)}, label %end [{cases}]", "end:", "ret void"]
    return w
