"""Turns the PyTensor graph of one day into machine code for all days, and for their gradient.

The modules, in the order in which they work:

- `lowering` and `algebra` rewrite the graph as operations on single numbers, on a `tape`.
- `tracing` finds which entries of the state are equal, and which depend on the parameters.
- `derivatives` adds the gradient to the tape.
- `schedule` sorts the operations into stages, and gives a place to each value that is stored.
- `instructions` and `codegen` write the stages in LLVM's language.
- `program` has LLVM compile them, and caches the result.
- `run` holds a data set, and calls the program on it.
"""
