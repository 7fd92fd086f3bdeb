"""The disk cache must notice a change to anything that a kernel inlines."""

import subprocess
import sys

FILES = {
    "__init__.py": "",
    "leaf.py": "BASE = 1\n",
    "other.py": "EXTRA = 0\n",
    "middle.py": "from .leaf import (\n    BASE,\n)\n\nSCALE = 10 * BASE\n",
    "top.py": """from apnc.dsp.jit import kernel

from . import other
from .middle import SCALE


@kernel
def answer():
    return SCALE + other.EXTRA
""",
}
SCRIPT = "from demo.top import answer; print(answer(), sum(answer.stats.cache_hits.values()))"


def test_an_edited_constant_is_compiled_anew(tmp_path):
    (package := tmp_path / "demo").mkdir()
    for name, text in FILES.items():
        (package / name).write_text(text)

    def answer_and_cache_hits():
        return subprocess.check_output([sys.executable, "-Bc", SCRIPT], cwd=tmp_path).split()

    assert answer_and_cache_hits() == [b"10", b"0"]
    assert answer_and_cache_hits() == [b"10", b"1"]
    (package / "leaf.py").write_text("BASE = 2\n")
    assert answer_and_cache_hits() == [b"20", b"0"]
    (package / "other.py").write_text("EXTRA = 3\n")
    assert answer_and_cache_hits() == [b"23", b"0"]
