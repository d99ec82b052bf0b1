import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import bayescaw as bc

CODE = """
import bayescaw as bc, numba, pytensor, bayescaw._pymc.ops, bayescaw._accelerators.caw
print(bc.__file__, numba.config.CACHE_DIR, pytensor.config.base_compiledir, sep="\\n")
"""


def test_the_compilers_load_where_no_cache_can_be_written(tmp_path):
    """Files stand where the folders would be, since root can write to any folder."""
    package = tmp_path / "bayescaw"
    shutil.copytree(Path(bc.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__"))
    for path in (package / "_accelerators" / "kernels" / "__pycache__", tmp_path / "home"):
        path.touch()
    env = {k: v for k, v in os.environ.items() if not k.startswith(("NUMBA_CACHE", "PYTENSOR"))}
    env |= dict.fromkeys(("HOME", "XDG_CACHE_HOME", "LOCALAPPDATA"), str(tmp_path / "home"))
    done = subprocess.run(
        [sys.executable, "-c", CODE], cwd=tmp_path, env=env, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert "set NUMBA_CACHE_DIR=FOLDER and PYTENSOR_FLAGS=base_compiledir=FOLDER" in done.stderr
    source, of_numba, of_pytensor = map(Path, done.stdout.splitlines())
    assert source.parent.samefile(package)
    assert of_numba.name == of_pytensor.name
    assert not of_numba.exists()


AHEAD = """
import numpy as np
from bayescaw._accelerators.kernels import ahead, hamilton
ahead.core_count = lambda: 2
arguments = np.full(2, 0.5), np.log([[1.0], [3.0]]), np.empty(2), np.empty(1), np.empty(1)
ahead.compile_ahead(hamilton.forward, *arguments)
ahead.wait_for_compilers()
hamilton.forward(*arguments)
print(len(ahead._compilers), len(hamilton.forward.stats.cache_misses), np.exp(arguments[-1][0]))
"""


def test_another_process_compiles_a_kernel_only_if_it_is_not_cached(tmp_path):
    env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    for started in (1, 0):
        done = subprocess.run(
            [sys.executable, "-c", AHEAD], env=env, capture_output=True, text=True, check=True
        )
        assert [*map(float, done.stdout.split())] == pytest.approx([started, 0, 2])
        assert ("compiling kernels" in done.stderr) == bool(started)


GRADIENT = """
import bayescaw as bc
from bayescaw._accelerators.kernels.simd import PAIR
likelihood = bc.CAW(2, 2, "full")._bind(bc.example()[:150])
value, _, gradient = likelihood.evaluate(likelihood.space.start)
print(PAIR, value, *gradient)
"""


def test_kernels_for_narrow_registers_give_the_same_gradient(tmp_path):
    env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path), "NUMBA_CPU_NAME": "generic"}
    env.pop("NUMBA_CPU_FEATURES", None)
    printed = subprocess.check_output([sys.executable, "-c", GRADIENT], env=env, text=True)
    pair, *found = map(float, printed.split())
    likelihood = bc.CAW(2, 2, "full")._bind(bc.example()[:150])
    value, _, gradient = likelihood.evaluate(likelihood.space.start)
    assert pair == 8
    assert found == pytest.approx([value, *gradient], rel=1e-9, abs=1e-8)
