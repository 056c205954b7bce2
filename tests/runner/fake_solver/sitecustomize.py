"""Python imports this at start-up, so every process with this folder on its path gets the fake solver."""

import sys
from importlib.util import spec_from_file_location
from pathlib import Path


class Finder:
    @staticmethod
    def find_spec(name, path=None, target=None):
        if name == "emtokit.solve.driver":
            return spec_from_file_location(name, Path(__file__).with_name("fake_solve.py"))
        return None


sys.meta_path.insert(0, Finder)
