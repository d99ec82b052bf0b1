import os
import shutil
import subprocess
import sys
from pathlib import Path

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
