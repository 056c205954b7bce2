from dataclasses import replace

import pytest
from hypothesis import strategies as st

from emtokit.errors import InputError
from emtokit.inputs import read_input, resolve
from emtokit.registry import Registry


class Folder:
    """Writes files and reads them as the command does."""

    def __init__(self, path, registry):
        self.path, self.registry = path, registry

    def write(self, name, text):
        (self.path / name).parent.mkdir(parents=True, exist_ok=True)
        (self.path / name).write_bytes(text if isinstance(text, bytes) else text.encode())
        return self.path / name

    def load(self, name, text=None, kstr=None, **more):
        path = self.path / name if text is None else self.write(name, text)
        companion = None if kstr is None else self.write("lattice.kstr", kstr)
        reading = read_input(
            path, companion=companion, formats=lambda: self.registry.usable("format"), **more
        )
        resolved = resolve(reading.sections, self.registry)
        return replace(resolved, warnings=reading.warnings + resolved.warnings)

    def refusal(self, *arguments, **keywords):
        with pytest.raises(InputError) as caught:
            self.load(*arguments, **keywords)
        return str(caught.value)

    def check_damaged(self, *arguments, **keywords):
        """A damaged file gives a sound structure or an input error, and nothing else."""
        try:
            resolved = self.load(*arguments, **keywords)
        except InputError as error:
            assert str(error)
        else:
            sums = [sum(site["composition"].values()) for site in resolved.summary["sites"]]
            assert sums == pytest.approx([1] * len(sums)) and resolved.structure.radius_bohr > 0


@pytest.fixture(scope="session")
def registry():
    return Registry.installed()


@pytest.fixture
def folder(tmp_path, registry):
    return Folder(tmp_path, registry)


@pytest.fixture(scope="module")
def shared_folder(tmp_path_factory, registry):
    return Folder(tmp_path_factory.mktemp("damaged"), registry)


@pytest.fixture(scope="session")
def damage():
    """Replace words of a text, or drop, repeat or cut off its lines."""
    words = [
        "",
        "0",
        "-1",
        "nan",
        "1e999",
        "1e-300",
        "99999999",
        "?",
        "x",
        "'",
        "=",
        "1/0",
        "é",
        "0.5",
        "Fe",
        "7",
    ]

    def damage(data, text):
        lines = text.split("\n")
        for _ in range(data.draw(st.integers(1, 2))):
            row = data.draw(st.sampled_from(range(len(lines))))
            parts = lines[row].split() or [""]
            parts[data.draw(st.sampled_from(range(len(parts))))] = data.draw(st.sampled_from(words))
            edited, rest = [" ".join(parts)], lines[row + 1 :]
            lines[row:] = data.draw(
                st.sampled_from([edited + rest] * 5 + [rest or [""], lines[row:][:1] + lines[row:], edited])
            )
        return "\n".join(lines)

    return damage
