import subprocess
import sys

import pytest

import uqopt


def test_importing_and_stepping_load_nothing_heavy():
    code = """
import sys, uqopt
optimizer = uqopt.CMAES([0, 0])
optimizer.tell(optimizer.ask(), range(7))
str(optimizer.result)
heavy = {"scipy", "sklearn", "matplotlib", "pandas", "loky", "tqdm", "click", "pytest"}
print(sorted(heavy & set(sys.modules)))
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert (done.stderr, done.stdout) == ("", "[]\n")


def test_every_public_name_loads():
    assert [name for name in dir(uqopt) if getattr(uqopt, name) is None] == []
    assert set(uqopt.__all__) <= set(dir(uqopt))


def test_an_unknown_name_is_an_attribute_error():
    with pytest.raises(AttributeError, match="no attribute 'CMA'"):
        _ = uqopt.CMA
