"""A program with the memory for one data set. One object serves one thread."""

from collections.abc import Mapping

import numpy as np

from bayescaw._base.arrays import Array, Tensor
from bayescaw._compiler.program import program_for
from bayescaw._compiler.schedule import LANES
from bayescaw._compiler.tracing import Trace


class Run:
    """The loops of a trace over so many ``days``, of which the first ``counted`` have a gradient.

    ``data`` has the vector of each input that is no parameter, ``(days, size)`` if it is daily.
    """

    def __init__(self, trace: Trace, data: Mapping[Tensor, Array], days: int, counted: int) -> None:
        self.trace, self.program, self.days, self.counted = trace, program_for(trace), days, counted
        program, tiles = self.program, -(-days // LANES) + 2
        size = tiles * program.tile_size
        spare = np.zeros(size + program.shared_size + LANES)
        self.memory = memory = spare[-spare.ctypes.data // 8 % LANES :]  # on a line of the cache
        self._tiles = memory[:size].reshape(tiles, -1, LANES)[1:-1]
        self._shared = memory[size : size + program.shared_size // LANES * LANES].reshape(-1, LANES)
        self._addresses = [memory.ctypes.data + 8 * at for at in (size, 2 * program.tile_size)]
        self.write(program.constant_places, program.constants)
        self.write_daily(program.counts, np.ones(counted))
        for variable in trace.inputs.keys() & data.keys():
            write = self.write_daily if data[variable].ndim == 2 else self.write
            write(program.places[trace.inputs[variable]], data[variable])
        self.loop("prepare")

    def loop(self, name: str) -> None:
        """Run one of `LOOPS`."""
        days = self.counted if name.startswith("backward") else self.days
        if days:
            self.program.loops[name](*self._addresses, days)

    def write(self, places: Array, values: Array) -> None:
        """Set inputs that are the same on every day."""
        self._shared[places // LANES] = values.reshape(-1, 1)

    def write_daily(self, places: Array, values: Array) -> None:
        """Set daily inputs to ``values``, ``(days, *places.shape)``."""
        whole, rest = divmod(len(values), LANES)
        slots, values = places.ravel() // LANES, values.reshape(len(values), places.size)
        self._tiles[:whole, slots] = values[: whole * LANES].reshape(whole, LANES, len(slots)).mT
        self._tiles[whole : whole + 1, slots, :rest] = values[whole * LANES :].T

    def read_daily(self, places: Array) -> Array:
        """Return every day's values, ``(days, *places.shape)``."""
        values = self._tiles.take(np.minimum(places.ravel(), -1) // LANES, axis=1)
        is_shared = places.ravel() >= 0  # such as an entry that is always zero
        values[:, is_shared] = self._shared[places.ravel()[is_shared] // LANES]
        return np.ascontiguousarray(values.mT).reshape(-1, *places.shape)[: self.days]

    def totals(self, places: Array) -> Array:
        """Return the adjoints of parameters that are not daily."""
        return self._shared.take(places // LANES, axis=0).sum(axis=-1)

    def positions(self, places: Array, days: Array) -> Array:
        """Return where in `memory` some days' values are, ``(days, *places.shape)``."""
        tile, lane = np.divmod(days.reshape(-1, *[1] * places.ndim), LANES)
        tile = np.where(places < 0, tile, len(self._tiles))  # the shared slots follow the last
        return (tile + 2) * self.program.tile_size + places + lane

    def read(self, nodes: Array, days: Array) -> Array:
        """Return some days' values of the output, the state or what is kept."""
        return self.memory[self.positions(self.program.places[nodes], days)]
