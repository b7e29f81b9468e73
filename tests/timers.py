"""The timers that the tests run: `sta`, and where the PATH has them, `sta-today` (release 3) and `openroad`."""

import os
import shutil

import pytest


def timers():
    needed = {"sta": bool(os.environ.get("CI")), "sta-today": False, "openroad": False}
    return [
        pytest.param(name, marks=pytest.mark.skipif(not (must or shutil.which(name)), reason=f"needs {name}"))
        for name, must in needed.items()
    ]
