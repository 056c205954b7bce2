"""Python's keyword arguments as dotted keys of the input."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from emtokit.errors import InputError
from emtokit.inputs.schema import SECTIONS, InputKeys, key_names
from emtokit.registry import Registry


def overrides_of(
    overrides: Mapping[str, Any], keywords: Mapping[str, Any], registry: Registry
) -> list[tuple[str, Any]]:
    """Both together. A whole section, such as model={"xc": "lda"}, sets only the keys that it names."""
    found = dict(overrides)
    for name, value in keywords.items():
        if name in InputKeys.model_fields and isinstance(value, Mapping):
            pairs = {f"{name}.{key}": item for key, item in value.items()}
        else:
            pairs = {_dotted(name, registry): value}
        for key in sorted(pairs.keys() & found.keys()):
            raise InputError(f"{key} is given twice. Keep one.")
        found |= pairs
    return list(found.items())


def _dotted(name: str, registry: Registry) -> str:
    """A key of the input means the same in every workflow, so it comes before an option of the same name."""
    if name in InputKeys.model_fields:
        return name
    homes = [f"{section}.{name}" for section, keys in SECTIONS.items() if name in key_names(keys)]
    if len(homes) > 1:
        raise InputError(f"{name} may mean {' or '.join(homes)}. Give the one you mean in `overrides`.")
    if homes:
        return homes[0]
    if any(name in key_names(workflow.options) for workflow in registry.usable("workflow")):
        return f"options.{name}"
    raise InputError(
        f"{name!r} is neither a key of the input nor an option of a workflow. `emtokit help model` lists the "
        "keys of a section, and `emtokit help eos` the options of a workflow."
    )
