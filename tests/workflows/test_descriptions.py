import pytest
from pydantic import ValidationError

from emtokit.registry import Registry

REGISTRY = Registry.installed()
BUILT_IN = [
    REGISTRY.get("workflow", o.name)
    for o in REGISTRY.origins()
    if (o.kind, o.package) == ("workflow", "emtokit")
]
MESHED = [workflow for workflow in BUILT_IN if "kmesh" in workflow.options.model_fields]


@pytest.mark.parametrize("workflow", BUILT_IN, ids=lambda workflow: workflow.name)
def test_a_workflow_and_its_options_describe_themselves(workflow):
    assert 0 < len(workflow.description) < 100 and "\n" not in workflow.description
    assert [name for name, field in workflow.options.model_fields.items() if not field.description] == []


@pytest.mark.parametrize("workflow", MESHED, ids=lambda workflow: workflow.name)
def test_one_number_is_a_k_mesh(workflow):
    assert workflow.options(kmesh=16).kmesh == (16, 16, 16)
    for bad in (0, 2.5, True, 500):
        with pytest.raises(ValidationError):
            workflow.options(kmesh=bad)
