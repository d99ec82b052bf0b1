"""The loops over days, in LLVM's language. They are the functions that Python calls.

Each takes the address of the shared slots, that of the end of the first tile, and a number of days.
A spare tile lies before the first and after the last, for what is handed on beyond the ends.
"""

from bayescaw._compiler.instructions import Writer
from bayescaw._compiler.schedule import LANES, Stage, lanes_of

# For each loop, the stages that run before it, in it, and after it.
_FORWARD = [Stage.DRIVE, Stage.RECURSION]
_BACKWARD = [Stage.RECALL, Stage.RECURSION_ADJOINT, Stage.DRIVE_ADJOINT]
LOOPS = {
    "prepare": ([Stage.STATISTICS], [Stage.DATA], []),
    "filter": ([Stage.PARAMETERS], [*_FORWARD, Stage.KEPT], []),
    "forward": ([Stage.PARAMETERS], [*_FORWARD, Stage.OUTPUT], []),
    "backward": ([], [Stage.OUTPUT_ADJOINT, *_BACKWARD], [Stage.PARAMETERS_ADJOINT]),
    # The last two for a graph that `is_summed`, whose gradient begins in the forward loop.
    "forward_summed": ([Stage.PARAMETERS], [*_FORWARD, Stage.OUTPUT_ADJOINT], []),
    "backward_summed": ([], _BACKWARD, [Stage.PARAMETERS_ADJOINT]),
}


def _loop(name: str, tile_size: int) -> str:
    """Visit each day. A stage that takes a tile runs on the first or the last day visited in it."""
    (before, within, after), w = LOOPS[name], Writer(1)
    step = -1 if name.startswith("backward") else 1

    def lane(day: str) -> str:
        return w.emit(f"and i64 {day}, {LANES - 1}")

    def moved(address: str, count: str | int) -> str:
        return w.emit(f"getelementptr double, ptr {address}, i64 {count}")

    def tile(day: str) -> str:
        number = w.emit(f"ashr i64 {day}, {LANES.bit_length() - 1}")
        return moved("%tiles", w.emit(f"mul i64 {number}, {tile_size}"))

    def call(stage: Stage, *addresses: str) -> None:
        w.lines.append(f"call void @{stage.name}({', '.join(f'ptr {x}' for x in addresses)})")

    w.lines += ["start:", "%final = sub i64 %days, 1"]
    first, last = ("0", "%final")[::step]
    for stage in before:  # the day that they hand the initial state to is the first
        call(stage, "%shared", "%tiles", "%tiles")
    w.lines += ["br label %day", "day:", f"%t = phi i64 [{first}, %start], [%u, %end_of_day]"]
    w.lines += [f"%u = add i64 %t, {step}", f"%earlier = sub i64 %t, {step}"]
    # A stage is due if the neighbouring day lies in another tile, or there is no such day. Before
    # the recursion that is the day visited last, and after it the one to be visited next.
    today, neighbour, end = tile("%t"), "%earlier", first
    for stage in within:
        if lanes_of(stage) == 1:
            tomorrow = moved(tile("%u"), lane("%u"))
            call(stage, moved("%shared", lane("%t")), moved(today, lane("%t")), tomorrow)
            neighbour, end = "%u", last
            continue
        apart = w.emit(f"icmp uge i64 {w.emit(f'xor i64 %t, {neighbour}')}, {LANES}")
        is_due = w.emit(f"or i1 {apart}, {w.emit(f'icmp eq i64 %t, {end}')}")
        w.lines += [f"br i1 {is_due}, label %run{stage}, label %skip{stage}", f"run{stage}:"]
        call(stage, "%shared", today, today)
        w.lines += [f"br label %skip{stage}", f"skip{stage}:"]
    w.lines += ["br label %end_of_day", "end_of_day:", f"%is_last = icmp eq i64 %t, {last}"]
    w.lines += ["br i1 %is_last, label %end, label %day", "end:"]
    for stage in after:  # the adjoint of the initial state has been handed to the spare tile
        call(stage, "%shared", moved("%tiles", -tile_size), "%tiles")
    header = f"define void @{name}(ptr %shared, ptr %tiles, i64 %days) nounwind {{"
    return "\n".join([header, *w.lines, "ret void", "}"])


def loops_text(tile_size: int) -> str:
    """Return all the loops, for tiles of so many numbers."""
    return "\n".join(_loop(name, tile_size) for name in LOOPS)
