"""Reverse-mode differentiation of a tape, through the day and from each day to the one before.

The adjoint of a node is the derivative of the final result in it. It is the sum, over the nodes
that use it, of their adjoints times their partial derivatives: one "dot".
"""

from collections import defaultdict

import numpy as np

from bayescaw._compiler.scalars import partial_derivative
from bayescaw._compiler.tape import ADJOINT, DAILY, FUTURE, ONE, PARAMETER, Pairs, pairs_of
from bayescaw._compiler.tracing import Trace


class Gradient:
    """The nodes that a gradient adds to a trace's tape.

    Attributes
    ----------
    seeds : array of inputs, in the shape of the output
        Each day's adjoint of the output.
    counts : input
        1 on a day that counts, and 0 on the days that pad the last tile.
    carried : dict
        For each input that is the adjoint of tomorrow's state, its value for the day before.
    first : dict
        For each input that is the adjoint of the initial state, the carried one that it ends.
    totals : dict
        For each input that is a sum over the days so far, that sum with today's term.
    adjoints : dict
        The result: the adjoint of each input that is a parameter.
    """

    def __init__(self, trace: Trace) -> None:
        self._tape = tape = trace.tape
        self._terms = defaultdict[int, list[tuple[int, int]]](list)
        self.totals: dict[int, int] = {}
        self.first: dict[int, int] = {}
        self.adjoints: dict[int, int] = {}
        outputs = trace.output.ravel().tolist()
        needed = tape.ancestors(outputs, trace.following)
        states = [s for s in trace.following if s in needed and tape.flags[s] & PARAMETER]
        needed |= tape.ancestors(trace.initial[s] for s in states)

        self.counts, seeds = tape.input(DAILY), [tape.input(DAILY | ADJOINT) for _ in outputs]
        self.seeds = np.array(seeds).reshape(trace.output.shape)
        for node, seed in zip(outputs, seeds, strict=True):
            self._terms[node].append((seed, ONE))
        tomorrow = {state: tape.input(DAILY | ADJOINT | FUTURE) for state in states}
        for state, carried in tomorrow.items():
            self.first[first := tape.input(ADJOINT)] = carried
            self._terms[trace.following[state]].append((carried, ONE))
            shared = tape.apply("dot", ONE, first)  # a copy, since the input lies in a tile
            self._terms[trace.initial[state]].append((shared, ONE))

        for node in sorted(needed, reverse=True):
            if tape.flags[node] & PARAMETER:
                self._pass_back(node, self._adjoint(node))
        self.carried = {carried: self.adjoints.pop(state) for state, carried in tomorrow.items()}

    def _adjoint(self, node: int) -> int:
        """Add up a node's terms. Those that can be worked out at different times are kept apart."""
        tape, by_time = self._tape, defaultdict[int, list[tuple[int, int]]](list)
        for term in self._terms.pop(node, ()):
            by_time[tape.flags[term[0]] & (DAILY | FUTURE)].append(term)
        once, today, from_future = by_time[0], by_time[DAILY], by_time[DAILY | FUTURE]
        if tape.flags[node] & DAILY:
            return tape.dot([(ONE, tape.dot(today)), *from_future])
        return tape.dot(once + [(ONE, self._total(x)) for x in (today, from_future) if x])

    def _total(self, terms: Pairs) -> int:
        """Return the sum of some products over all days."""
        tape = self._tape
        total = tape.input(ADJOINT)
        more = tape.dot([(ONE, total), *terms])
        self.totals[total] = tape.apply("Switch", self.counts, more, total)
        return total

    def _pass_back(self, node: int, adjoint: int) -> None:
        tape, args = self._tape, self._tape.args[node]
        if not args:
            self.adjoints[node] = adjoint
        elif tape.ops[node] == "dot":
            for a, b in pairs_of(args):
                self._terms[a].append((adjoint, b))
                self._terms[b].append((adjoint, a))
        else:
            for position, arg in enumerate(args):
                if tape.flags[arg] & PARAMETER:
                    self._terms[arg].append((adjoint, partial_derivative(tape, node, position)))
