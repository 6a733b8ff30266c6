"""These functions find the libraries that a plain install leaves out, or say how to install them."""

from importlib import import_module
from importlib.util import find_spec
from types import ModuleType

from hedgespec.schemas.errors import spec_error


def check_installed(module: str, extra: str, purpose: str) -> None:
    if find_spec(module) is None:
        remedy = f'Install the extra hedgespec[{extra}]: in its folder, run pip install ".[{extra}]".'
        raise spec_error(f"{purpose} needs {module}, which is not installed.", remedy)


def require(module: str, extra: str, purpose: str) -> ModuleType:
    check_installed(module, extra, purpose)
    return import_module(module)
