"""A trace's machine code, which is compiled once and then kept in memory and on disk."""

import ctypes
import hashlib
import io
import os
import threading
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import llvmlite.binding as llvm
import numpy as np
import pytensor
from scipy.special import cython_special

from bayescaw._compiler.codegen import module_text
from bayescaw._compiler.derivatives import Gradient
from bayescaw._compiler.instructions import FROM_SCIPY
from bayescaw._compiler.loops import LOOPS
from bayescaw._compiler.schedule import Schedule
from bayescaw._compiler.tape import ZERO
from bayescaw._compiler.tracing import Trace
from bayescaw._tools.writing import atomic_path

_LOOP = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_int64)
_programs: dict[str, "Program"] = {}
_lock = threading.Lock()


@cache
def _processor() -> tuple[str, str]:
    """Prepare LLVM, and return the name and features of the processor, or of numba's setting."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    name_of = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)
    address_of = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    for key, capsule in cython_special.__pyx_capi__.items():  # type: ignore[attr-defined]
        name = key.removeprefix("__pyx_fuse_").lstrip("0123456789")  # one for each type of argument
        signature = name_of(("PyCapsule_GetName", ctypes.pythonapi))(capsule)
        if name in FROM_SCIPY.values() and signature.startswith(b"double (double,"):
            address = address_of(("PyCapsule_GetPointer", ctypes.pythonapi))(capsule, signature)
            llvm.add_symbol(f"scipy_{name}", address)
    if chosen := os.environ.get("NUMBA_CPU_NAME"):
        return chosen, os.environ.get("NUMBA_CPU_FEATURES", "")
    return llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()


def _machine() -> Any:
    name, features = _processor()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    return target.create_target_machine(name, features, opt=1, jit=True)


@cache
def _environment() -> bytes:
    """Return all that the code depends on beside the trace, this folder's source included."""
    versions = (_processor(), llvm.get_process_triple(), llvmlite.__version__, pytensor.__version__)
    sources = (file.read_bytes() for file in sorted(Path(__file__).parent.glob("*.py")))
    return hashlib.sha256(b"".join([repr(versions).encode(), *sources])).digest()


def _compile(trace: Trace) -> dict[str, Any]:
    """Return the machine code, and the arrays that `Program` describes."""
    count = len(trace.tape.ops)
    gradient = Gradient(trace)
    schedule = Schedule(trace, gradient)
    text, shared_size = module_text(schedule)
    module = llvm.parse_assembly(text)
    module.triple = llvm.get_process_triple()
    module.verify()
    places = np.zeros(len(trace.tape.ops), int)
    places[list(schedule.places)] = list(schedule.places.values())
    adjoints = np.full(count, ZERO)
    adjoints[list(gradient.adjoints)] = list(gradient.adjoints.values())
    constants = {places[x]: c for x, c in trace.tape.constants.items() if x in schedule.places}
    return {
        "code": np.frombuffer(_machine().emit_object(module), np.uint8),
        "sizes": [shared_size, schedule.tile_size],
        "places": places[:count],
        "adjoints": places[adjoints],
        "seeds": places[gradient.seeds],
        "counts": places[gradient.counts],
        "constant_places": np.array(list(constants), int),
        "constants": list(constants.values()),
    }


class Program:
    """The loops of a trace, and the places in memory that they use.

    Attributes
    ----------
    loops : dict
        Each of `LOOPS`, as a function.
    places, adjoints : array
        For each node of the trace, its place and that of its adjoint.
    seeds, counts : array
        The places of those inputs of the `Gradient`.
    constants, constant_places : array
    """

    def __init__(self, saved: bytes) -> None:
        with np.load(io.BytesIO(saved)) as file:
            code, (self.shared_size, self.tile_size) = file["code"], file["sizes"].tolist()
            self.places, self.adjoints = file["places"], file["adjoints"]
            self.seeds, self.counts = file["seeds"], file["counts"]
            self.constants, self.constant_places = file["constants"], file["constant_places"]
        self._engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _machine())
        self._engine.add_object_file(llvm.ObjectFileRef.from_data(code.tobytes()))
        self._engine.finalize_object()
        self.loops = {name: _LOOP(self._engine.get_function_address(name)) for name in LOOPS}


def cache_folder() -> Path:
    """Return where programs are kept: beside PyTensor's own compiled code."""
    return Path(pytensor.config.base_compiledir) / "bayescaw"


def _checksum(path: Path, saved: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + saved).digest()


def _load_or_compile(trace: Trace, path: Path) -> bytes:
    """A file begins with its checksum, so one that is damaged is found out and written anew."""
    with suppress(OSError):
        content = path.read_bytes()
        if content[:32] == _checksum(path, content[32:]):
            return content[32:]
    np.savez_compressed(buffer := io.BytesIO(), **_compile(trace))
    saved = buffer.getvalue()
    with suppress(OSError):  # without a cache, the next process compiles again
        path.parent.mkdir(parents=True, exist_ok=True)
        with atomic_path(path) as temporary:
            temporary.write_bytes(_checksum(path, saved) + saved)
    return saved


def program_for(trace: Trace) -> Program:
    """Return a trace's program."""
    with _lock:
        if trace.digest not in _programs:
            name = hashlib.sha256(_environment() + trace.digest.encode()).hexdigest()
            _programs[trace.digest] = Program(_load_or_compile(trace, cache_folder() / name))
        return _programs[trace.digest]
