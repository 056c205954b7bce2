# The names that __init__.py imports when they are first used, for type checkers and editors.
from emtokit.api import files as files
from emtokit.api import find as find
from emtokit.api import load as load
from emtokit.api import run as run
from emtokit.errors import CalculationError as CalculationError
from emtokit.errors import EmtokitError as EmtokitError
from emtokit.errors import InputError as InputError
from emtokit.hookspecs import hookimpl as hookimpl
from emtokit.recorded import Run as Run

__version__: str
