"""When each node is worked out, and where it is stored.

Only what leads from one day's state to the next must go day by day. Everything else takes a tile
of `LANES` days at once, one in each lane of the processor's vectors.

Memory is made of slots of `LANES` numbers. Each tile has its own slots for the values that must
outlast it. The others are shared by all tiles. A node's place is its slot's offset: from the start
of the shared slots, or, if it is negative, from the end of the tile.
"""

from collections import Counter
from enum import IntEnum
from itertools import chain

from bayescaw._base.arrays import Array
from bayescaw._compiler.derivatives import Gradient
from bayescaw._compiler.tape import ADJOINT, DAILY, FUTURE, ONE, PARAMETER, STATE, ZERO, pairs_of
from bayescaw._compiler.tracing import Trace

LANES = 8


class Stage(IntEnum):
    """The stages, in the order in which they run."""

    STATISTICS = 0  # once for a data set
    DATA = 1  # day by day, once for a data set: all that is free of the parameters
    PARAMETERS = 2  # once for an evaluation
    BEFORE = 3  # by tiles: what the recursion needs
    RECURSION = 4  # day by day
    AFTER = 5  # by tiles: the rest of the day, such as the density
    AFTER_ADJOINT = 6  # by tiles
    RECURSION_ADJOINT = 7  # day by day, backwards
    BEFORE_ADJOINT = 8  # by tiles
    PARAMETERS_ADJOINT = 9  # once. Each lane has its own days' share of the gradient.


DAY_BY_DAY = (Stage.DATA, Stage.RECURSION, Stage.RECURSION_ADJOINT)


def _nodes_of(*arrays: Array) -> list[int]:
    return [node for array in arrays for node in array.ravel().tolist()]


class Schedule:
    """The work of each stage, and the places of the values that pass between stages.

    Attributes
    ----------
    nodes : dict
        For each stage, its nodes in order, each with its arguments.
    copies : dict
        For each stage, the inputs that it ends by setting, each with the node of its new value.
        A daily input is set for the next day that the loop visits.
    places : dict
    """

    def __init__(self, trace: Trace, gradient: Gradient) -> None:
        self.tape, self._trace, self._gradient = trace.tape, trace, gradient
        self._results = _nodes_of(trace.output, *trace.kept)
        self._stages = self._assign_stages()
        self.copies = self._assign_copies()
        self.nodes: dict[Stage, dict[int, tuple[int, ...]]] = {stage: {} for stage in Stage}
        for node, stage in self._stages.items():
            self.nodes[stage][node] = self.tape.args[node]
        self.places: dict[int, int] = {}
        self.shared_size = self.tile_size = 0
        self._assign_places()
        for stage in Stage:
            self._merge_sums(stage)

    def _assign_stages(self) -> dict[int, Stage]:
        tape, trace, gradient = self.tape, self._trace, self._gradient
        forward = tape.ancestors(
            [*self._results, *trace.initial.values(), *trace.following.values()]
        )
        backward = [gradient.adjoints, gradient.carried, gradient.totals]
        to_state = tape.ancestors(x for s, x in trace.following.items() if tape.flags[s] & STATE)
        to_yesterday = tape.ancestors(gradient.carried.values())

        def stage(node: int, flags: int) -> Stage:
            if not flags & (PARAMETER | ADJOINT):
                return Stage.DATA if flags & DAILY else Stage.STATISTICS
            if not flags & DAILY:
                return Stage.PARAMETERS_ADJOINT if flags & ADJOINT else Stage.PARAMETERS
            if node in to_state:
                return Stage.RECURSION if flags & STATE else Stage.BEFORE
            if not flags & FUTURE:
                return Stage.AFTER if node in forward else Stage.AFTER_ADJOINT
            return Stage.RECURSION_ADJOINT if node in to_yesterday else Stage.BEFORE_ADJOINT

        needed = forward | tape.ancestors(chain(*(x.values() for x in backward)))
        return {node: stage(node, tape.flags[node]) for node in sorted(needed) if tape.args[node]}

    def _assign_copies(self) -> dict[Stage, dict[int, int]]:
        trace, gradient = self._trace, self._gradient
        copies: dict[Stage, dict[int, int]] = {stage: {} for stage in Stage}
        for state, following in trace.following.items():
            varies = self.tape.flags[state] & PARAMETER
            copies[Stage.PARAMETERS if varies else Stage.STATISTICS][state] = trace.initial[state]
            copies[Stage.RECURSION if varies else Stage.DATA][state] = following
        copies[Stage.RECURSION_ADJOINT] |= gradient.carried
        for total, more in gradient.totals.items():
            copies[Stage.PARAMETERS][total] = ZERO
            copies[self._stages[more]][total] = more
        return copies

    def _assign_places(self) -> None:
        tape, gradient, first = self.tape, self._gradient, self._gradient.first
        turn = Stage.RECURSION_ADJOINT if self._trace.is_summed else Stage.AFTER_ADJOINT
        loops = [(stage >= Stage.BEFORE) + (stage >= turn) for stage in Stage]
        stored = {ZERO, *self._results, *gradient.adjoints.values(), *_nodes_of(gradient.seeds)}
        lasting = set(stored)  # Python reads or writes these
        for stage, nodes in self.nodes.items():
            copies = self.copies[stage]
            outside = set(chain(copies, copies.values(), *nodes.values())) - nodes.keys()
            stored |= outside
            lasting |= {x for x in outside if loops[self._stages.get(x, 0)] != loops[stage]}
            lasting |= outside - self._stages.keys()
        for node in sorted(stored - first.keys()):
            if tape.flags[node] & DAILY and node in lasting:
                self.tile_size += LANES
                self.places[node] = -self.tile_size
            else:
                self.places[node] = self.shared_size
                self.shared_size += LANES
        self.places |= {node: self.places[carried] for node, carried in first.items()}

    def _merge_sums(self, stage: Stage) -> None:
        """Put the terms of a sum that is only added to another into that one."""
        nodes, ops = self.nodes[stage], self.tape.ops
        uses = Counter(chain(self.copies[stage].values(), *nodes.values()))
        inner = {x for x in nodes if ops[x] == "dot" and uses[x] == 1 and x not in self.places}
        for node, args in list(nodes.items()):
            if ops[node] == "dot" and args[0] == ONE:
                terms = [
                    nodes.pop(b) if a == ONE and b in inner else (a, b) for a, b in pairs_of(args)
                ]
                nodes[node] = tuple(chain(*terms))
