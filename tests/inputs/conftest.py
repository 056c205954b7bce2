from dataclasses import replace

import pytest
from pydantic import BaseModel

from emtokit.errors import InputError
from emtokit.inputs import read_input, resolve
from emtokit.registry import Registry
from emtokit_plugins.terms import Hubbard


class Probe:
    """A workflow with options, so that these tests do not depend on the built-in ones."""

    name, revision, run, plot = "probe", 1, None, None

    class options(BaseModel):
        relax: bool = True
        temperature_k: float = 0.0


@pytest.fixture(scope="session")
def catalogue():
    from emtokit.hookspecs import hookimpl

    class Plugin:
        @hookimpl
        def emtokit_workflow(self):
            return [Probe()]

        @hookimpl
        def emtokit_term(self):
            return [replace(Hubbard(), name="other-u")]

    registry = Registry.installed()
    registry.add(Plugin(), "probe", "tests", "0")
    return registry


@pytest.fixture(scope="session")
def load(catalogue):
    def load(source, **overrides):
        changes = [(key.replace("__", "."), value) for key, value in overrides.items()]
        reading = read_input(source, overrides=changes, formats=lambda: catalogue.usable("format"))
        resolved = resolve(reading.sections, catalogue)
        return replace(resolved, warnings=reading.warnings + resolved.warnings)

    return load


@pytest.fixture(scope="session")
def refusal(load):
    def refusal(source, **overrides):
        with pytest.raises(InputError) as caught:
            load(source, **overrides)
        return str(caught.value)

    return refusal
