"""In an environment without the extras, solving works, and what needs an extra names it."""

import importlib.util
import math

import tokenpf as tp

assert importlib.util.find_spec("pandas") is None
wait = tp.MMK(1, 2).solve().waiting_time()
assert math.isclose(wait.ccdf(1), math.exp(-1) / 3, rel_tol=1e-6)

for call in wait.plot, lambda: tp.sweep(tp.MMK, {"arrival_rate": [1], "servers": [2]}):
    try:
        call()
    except tp.TokenpfError as error:
        assert "pip install" in str(error) and "[studies]" in str(error), error
    else:
        raise AssertionError(f"{call} ran without its extra")
