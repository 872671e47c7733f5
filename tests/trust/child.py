"""Runs a function of the tests in a Python process of its own."""

import os
import subprocess
import sys
from contextlib import contextmanager

# Long enough for a busy machine, and far shorter than the calls that must be cut off.
PATIENCE = 60


@contextmanager
def started(function, *arguments, launcher=(), **environment):
    """`launcher` is a command that runs the one that follows it."""
    code = f"from {function.__module__} import {function.__name__} as f; f(*{arguments!r})"
    inherited = {name: text for name, text in os.environ.items() if "TOKENPF_" not in name}
    inherited |= {"PYTHONPATH": os.pathsep.join(sys.path), "OPENBLAS_NUM_THREADS": "1"}
    # Otherwise the C library keeps freed tables of up to 32 MiB, and they look like a leak.
    inherited["MALLOC_MMAP_THRESHOLD_"] = "131072"
    with subprocess.Popen(
        [*launcher, sys.executable, "-u", "-W", "error::RuntimeWarning", "-c", code],
        env=inherited | environment,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    ) as child:
        try:
            yield child
        finally:
            child.kill()


def output(function, *arguments, **environment):
    """The lines that the function prints. It must end well."""
    with started(function, *arguments, **environment) as child:
        text = child.communicate(timeout=3 * PATIENCE)[0]
    assert child.returncode == 0, text
    return text.splitlines()
