"""The timers that the tests run: `sta`, and today's release where it is on the PATH as `sta-today`."""

import os
import shutil

import pytest


def timers():
    needed = {"sta": bool(os.environ.get("CI")), "sta-today": False}
    return [
        pytest.param(name, marks=pytest.mark.skipif(not (must or shutil.which(name)), reason=f"needs {name}"))
        for name, must in needed.items()
    ]
