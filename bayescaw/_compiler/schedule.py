"""When each node is worked out, and where it is stored.

Only what leads from one day's state to the next must go day by day. Everything else takes a tile
of `LANES` days at once, one in each lane of the processor's vectors. That is so cheap that a stage
works out again what another loop has had: storing it for all days would take longer.

Memory is made of slots of `LANES` numbers. Each tile has its own slots for the values that must
outlast it. The others are shared by all tiles. A node's place is its slot's offset: from the start
of the shared slots, or, if it is negative, from the end of the tile.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable
from enum import IntEnum
from itertools import chain
from typing import NamedTuple

from bayescaw._base.arrays import Array
from bayescaw._compiler.derivatives import Gradient
from bayescaw._compiler.tape import ADJOINT, DAILY, FUTURE, ONE, PARAMETER, STATE, ZERO, pairs_of
from bayescaw._compiler.tracing import Trace

LANES = 8


class Stage(IntEnum):
    """The parts of the work. `loops.LOOPS` says which run together."""

    STATISTICS = 0  # once for a data set
    DATA = 1  # day by day, once for a data set: all that is free of the parameters
    PARAMETERS = 2  # once for an evaluation
    PARAMETERS_ADJOINT = 3  # the same. Each lane has its own days' share of the gradient.
    KEPT = 4  # by tiles: what can be read beside the output
    DRIVE = 5  # by tiles: what the recursion needs
    RECURSION = 6  # day by day
    OUTPUT = 7  # by tiles
    OUTPUT_ADJOINT = 8  # by tiles: the adjoints that owe nothing to later days
    RECALL = 9  # by tiles: the values that the next stage needs
    RECURSION_ADJOINT = 10  # day by day, backwards
    DRIVE_ADJOINT = 11  # by tiles: the rest of the gradient


def lanes_of(stage: Stage) -> int:
    """Return how many days a stage takes at once."""
    return 1 if stage in (Stage.DATA, Stage.RECURSION, Stage.RECURSION_ADJOINT) else LANES


class Step(NamedTuple):
    """A node's operation, or a "copy" of one argument to an input.

    A copy to a daily input sets it for the next day that the loop visits.
    """

    op: str
    node: int
    args: tuple[int, ...]


class Schedule:
    """The work of each stage, and the places of the values that pass between stages.

    Attributes
    ----------
    steps : dict
        For each stage, its steps in order.
    stores : dict
        For each stage, the nodes whose values it must leave in their places.
    places : dict
    """

    def __init__(self, trace: Trace, gradient: Gradient) -> None:
        self.tape, self._trace, self._gradient = trace.tape, trace, gradient
        self._nodes: dict[Stage, set[int]] = {}
        self._copies: dict[Stage, dict[int, int]] = {stage: {} for stage in Stage}
        self.stores: dict[Stage, set[int]] = {stage: set() for stage in Stage}
        self._lasting = set[int]()  # what must outlast its tile
        self._changing = {  # the operations that each evaluation repeats for each day
            node
            for node, flags in enumerate(self.tape.flags)
            if flags & DAILY and flags & (PARAMETER | ADJOINT) and self.tape.args[node]
        }
        self._plan_copies()
        self._plan_forward()
        self._plan_backward()
        self._plan_the_rest()
        self._assign_places()
        self.steps = {stage: self._steps(stage) for stage in Stage}

    def _plan_copies(self) -> None:
        """Have the state, its adjoint and the totals set at the start, and handed on each day."""
        trace, flags, copies = self._trace, self.tape.flags, self._copies
        for state, following in trace.following.items():
            varies = flags[state] & PARAMETER
            copies[Stage.PARAMETERS if varies else Stage.STATISTICS][state] = trace.initial[state]
            copies[Stage.RECURSION if varies else Stage.DATA][state] = following
        copies[Stage.RECURSION_ADJOINT] |= self._gradient.carried
        for total, more in self._gradient.totals.items():
            copies[Stage.PARAMETERS][total] = ZERO
            stage = Stage.DRIVE_ADJOINT if flags[more] & FUTURE else Stage.OUTPUT_ADJOINT
            copies[stage][total] = more

    def _needed(self, targets: Iterable[int], known: Iterable[int] = ()) -> set[int]:
        """Return the changing nodes that lead to the targets, back to those that are known."""
        args, known = self.tape.args, set(known)
        found, new = set[int](), set(targets)
        while new := (new & self._changing) - known:
            found |= new
            new = set(chain(*map(args.__getitem__, new))) - found
        return found

    def _reads(self, stage: Stage) -> set[int]:
        """Return the nodes that a stage takes from memory."""
        args = map(self.tape.args.__getitem__, self._nodes[stage])
        return set(chain(self._copies[stage].values(), *args)) - self._nodes[stage]

    def _plan(self, stage: Stage, results: Iterable[int], given: dict[Stage, set[int]]) -> None:
        """Have a stage make its copies and some results, from what earlier ones can give it."""
        results = set(results)
        targets = [*results, *self._copies[stage].values()]
        self._nodes[stage] = self._needed(targets, chain(*given.values()))
        self.stores[stage] |= results
        self._lasting |= results
        wanted = results | self._reads(stage)
        for earlier, nodes in given.items():
            self.stores[earlier] |= wanted & nodes

    def _plan_forward(self) -> None:
        """Leave to the recursion only what depends on the state and leads to the next."""
        trace, flags = self._trace, self.tape.flags
        step = self._needed(self._copies[Stage.RECURSION].values())
        self._nodes[Stage.DRIVE] = drive = {x for x in step if not flags[x] & STATE}
        self._plan(Stage.RECURSION, [], {Stage.DRIVE: drive})
        self._plan(Stage.OUTPUT, _nodes_of([trace.output]), {Stage.DRIVE: drive})
        self._plan(Stage.KEPT, _nodes_of(trace.kept), {Stage.DRIVE: drive})

    def _plan_backward(self) -> None:
        """Do the same for the adjoints."""
        trace, gradient, flags = self._trace, self._gradient, self.tape.flags
        results = gradient.adjoints.values()
        everything = self._needed([*results, *gradient.carried.values(), *gradient.totals.values()])
        of_today = {x for x in everything if flags[x] & (ADJOINT | FUTURE) == ADJOINT}
        step = self._needed(gradient.carried.values(), of_today)
        self._nodes[Stage.RECALL] = recalled = {x for x in step if not flags[x] & ADJOINT}
        given = {Stage.OUTPUT_ADJOINT: of_today, Stage.RECALL: recalled}
        self._plan(Stage.RECURSION_ADJOINT, [], given)
        self._plan(Stage.DRIVE_ADJOINT, results, given)
        handed_on = [*self.stores[Stage.OUTPUT_ADJOINT]]
        if trace.is_summed:  # it then takes the place of OUTPUT in the forward loop
            drive = {Stage.DRIVE: self._nodes[Stage.DRIVE]}
            self._plan(Stage.OUTPUT_ADJOINT, handed_on + _nodes_of([trace.output]), drive)
        else:
            self._nodes[Stage.OUTPUT_ADJOINT] = self._needed(of_today)

    def _plan_the_rest(self) -> None:
        """Plan the stages that run once for a data set or for an evaluation."""
        tape, copied = self.tape, (copies.values() for copies in self._copies.values())
        wanted = set(chain(self._lasting, *copied, *map(self._reads, self._nodes)))
        by_flags = {0: Stage.STATISTICS, DAILY: Stage.DATA, PARAMETER: Stage.PARAMETERS}
        by_flags |= dict.fromkeys([ADJOINT, ADJOINT | PARAMETER], Stage.PARAMETERS_ADJOINT)
        needed = [node for node in tape.ancestors(wanted) if tape.args[node]]
        for stage in by_flags.values():
            self._nodes[stage] = {x for x in needed if by_flags.get(tape.flags[x]) == stage}
        wanted = self._lasting.union(*map(self._reads, Stage))
        for stage in by_flags.values():
            self.stores[stage] = wanted & self._nodes[stage]

    def _assign_places(self) -> None:
        tape, first = self.tape, self._gradient.first
        given = {ZERO, self._gradient.counts, *_nodes_of([self._gradient.seeds])}
        given = given.union(_nodes_of(self._trace.inputs.values()), *self._copies.values())
        stored = given.union(*self.stores.values(), *map(self._reads, Stage)) - first.keys()
        lasting = self._lasting | self.stores[Stage.DATA] | {x for x in stored if not tape.args[x]}
        in_tile = sorted(x for x in stored & lasting if tape.flags[x] & DAILY)
        shared = sorted(stored - set(in_tile))
        self.tile_size, self.shared_size = LANES * len(in_tile), LANES * len(shared)
        self.places = {node: LANES * k for k, node in enumerate(in_tile + shared, -len(in_tile))}
        self.places |= {node: self.places[carried] for node, carried in first.items()}

    def _steps(self, stage: Stage) -> list[Step]:
        """List a stage's steps. A sum that is only added to another becomes part of that one."""
        ops, copies = self.tape.ops, self._copies[stage]
        nodes = {node: self.tape.args[node] for node in sorted(self._nodes[stage])}
        uses = Counter(chain(self.stores[stage], copies.values(), *nodes.values()))
        inner = {node for node in nodes if ops[node] == "dot" and uses[node] == 1}
        for node, args in list(nodes.items()):
            if ops[node] == "dot" and args[0] == ONE:
                pairs = pairs_of(args)
                terms = [nodes.pop(b) if a == ONE and b in inner else (a, b) for a, b in pairs]
                nodes[node] = tuple(chain(*terms))
        copies_of = defaultdict[int, list[Step]](list)
        for target, source in copies.items():
            copies_of[source].append(Step("copy", target, (source,)))
        order = _depth_first(nodes, copies.values()) if lanes_of(stage) == 1 else []
        steps = []
        for node in dict.fromkeys([*order, *nodes]):
            steps += [Step(ops[node], node, nodes[node]), *copies_of.pop(node, ())]
        return [*steps, *chain(*copies_of.values())]


def _nodes_of(arrays: Iterable[Array]) -> list[int]:
    return [node for array in arrays for node in array.ravel().tolist()]


def _depth_first(nodes: dict[int, tuple[int, ...]], targets: Iterable[int]) -> list[int]:
    """Put each target straight after what it needs, so that few values wait in registers."""
    order, seen = list[int](), set[int]()
    for target in targets:
        found, new = set[int](), {target}
        while new := (new & nodes.keys()) - seen:
            found |= new
            seen |= new
            new = set(chain(*map(nodes.__getitem__, new)))
        order += sorted(found)
    return order
