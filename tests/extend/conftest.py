import re
from pathlib import Path
from types import SimpleNamespace

import pytensor
import pytest

PAGE = Path(__file__).parents[2] / "docs" / "extending.md"


@pytest.fixture(scope="session")
def manual():
    """The manual's family and distribution, and the code that defines them."""
    blocks = re.findall(r"^```python\n(.*?)^```", PAGE.read_text(), re.DOTALL | re.MULTILINE)[:2]
    names = {"__name__": "__main__"}
    for block in blocks:
        exec(compile(block, PAGE.name, "exec"), names)
    return SimpleNamespace(blocks=blocks, **names)


@pytest.fixture
def on_jax():
    with pytensor.config.change_flags(mode="JAX"):
        yield
