"""emtokit rerun"""

from emtokit.cli.options import Db, Jobs, Json, RunId, Scheduler, Units
from emtokit.cli.view import comparison, records
from emtokit.cli.view.progress import reporting
from emtokit.cli.view.text import print_json, print_tables
from emtokit.cli.view.units import converted
from emtokit.errors import CalculationError
from emtokit.runner import store
from emtokit_db import queries


def rerun(
    run_id: RunId,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    units: Units = "ry",
    db: Db = None,
    as_json: Json = False,
) -> None:
    """Repeat a run from its record alone, and report what changed."""
    from emtokit.registry import Registry
    from emtokit.runner import launch

    with store.opened(db) as database:
        chosen = queries.identify(database, run_id)
    with reporting() as reporter:
        settings = launch.Settings(db, jobs, scheduler, reporter=reporter)
        original, ending = launch.rerun(chosen, Registry.installed(), settings)
    record = ending.record
    if as_json:
        print_json(vars(record) | {"changes": comparison.changes(original, record)})
    elif record.result:
        records.print_record(record, units=units, db=db)
        changes = comparison.changes(converted(original, units), converted(record, units))
        print_tables(comparison.change_tables(original, changes))
    if record.error:
        raise type(ending.failure or CalculationError())(f"Run {record.id} failed. {record.error}")
