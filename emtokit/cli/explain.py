"""emtokit help"""

from typing import Annotated, Any

from typer import Argument

from emtokit.cli.options import Json
from emtokit.cli.view.text import print_json
from emtokit.errors import InputError


def explain(
    name: Annotated[
        str | None,
        Argument(
            metavar="[NAME]", help="A workflow or other component, a command, a section or an input key."
        ),
    ] = None,
    as_json: Json = False,
) -> None:
    """Explain a workflow, another component, a command or an input key."""
    from emtokit.cli.view import topics
    from emtokit.registry import Registry

    registry = Registry.installed()
    if name is None:
        found = [topics.of_kind("workflow", registry)]
    else:
        found = [*topics.named(name, registry), *_commands(name.lower())]
    if not found:
        refusal = (
            f"There is no help on {name!r}. The workflows are {', '.join(registry.names('workflow'))}. "
            "`emtokit plugins` lists the other components, and `emtokit --help` the commands."
        )
        raise InputError(" ".join([refusal, *registry.broken]))
    if as_json:
        print_json(found)
    else:
        print("\n\n".join(map(topics.text_of, found)))


def _commands(name: str) -> list[dict[str, Any]]:
    from typer.main import get_command

    from emtokit.cli.app import COMMANDS, application

    if name not in COMMANDS:
        return []
    command = get_command(application([name])).commands[name]  # type: ignore[attr-defined]
    usage = command.get_help(command.context_class(command, info_name=f"emtokit {name}"))
    return [{"kind": "command", "name": name, "description": usage, "options": [], "example": ""}]
