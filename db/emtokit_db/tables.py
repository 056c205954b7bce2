"""The schema as SQLModel tables: what the migrations must arrive at, and a way to query by hand.

Columns marked JSON hold text, so that SQLite's JSON functions can read them. Times are seconds since 1970.
"""

from sqlalchemy import Index, MetaData, UniqueConstraint
from sqlmodel import Field, SQLModel


class Table(SQLModel):
    # Metadata of our own keeps these tables out of an application that also uses SQLModel.
    # SQLite can only alter constraints that have names.
    metadata = MetaData(
        naming_convention={
            "pk": "pk_%(table_name)s",
            "fk": "fk_%(table_name)s_%(column_0_name)s",
            "uq": "uq_%(table_name)s_%(column_0_name)s",
            "ix": "ix_%(table_name)s_%(column_0_name)s",
        }
    )


class Process(Table, table=True):
    """One command that wrote to the database."""

    __tablename__ = "process"

    id: int | None = Field(default=None, primary_key=True)
    host: str
    pid: int
    namespace: str
    """Equal for processes that can see each other's pids."""
    birth: str
    """Tells this process from a later one with its pid."""
    heartbeat_at: float


class Software(Table, table=True):
    """One combination of versions, shared by all that it computed."""

    __tablename__ = "software"
    __table_args__ = (UniqueConstraint("versions", "revisions"),)

    id: int | None = Field(default=None, primary_key=True)
    versions: str
    """JSON, by package."""
    revisions: str
    """JSON, by component."""


class Run(Table, table=True):
    """What a listing needs. The rows are narrow, so that a scan of them all is quick."""

    __tablename__ = "run"
    __table_args__ = ({"sqlite_autoincrement": True},)  # A cited id never comes to mean another run.

    id: int | None = Field(default=None, primary_key=True)
    parent_id: int | None = Field(default=None, foreign_key="run.id", ondelete="CASCADE", index=True)
    process_id: int = Field(foreign_key="process.id")
    software_id: int = Field(foreign_key="software.id")
    key: str | None = Field(default=None, index=True)
    """The hash of the input. Runs without one never answer a look-up."""
    workflow: str
    status: str = Field(index=True)
    cached: bool
    label: str
    formula: str
    started_at: float
    finished_at: float | None = None


class RunContent(Table, table=True):
    __tablename__ = "run_content"

    run_id: int = Field(primary_key=True, foreign_key="run.id", ondelete="CASCADE")
    input: str
    """JSON, as are the next three."""
    structure: str
    warnings: str
    """A line break in the list parts those about the input from those that arose in computing."""
    result: str | None = None
    error: str | None = None


class RunElement(Table, table=True):
    __tablename__ = "run_element"
    __table_args__ = ({"sqlite_with_rowid": False},)

    run_id: int = Field(primary_key=True, foreign_key="run.id", ondelete="CASCADE")
    element: str = Field(primary_key=True, index=True)


class RunLink(Table, table=True):
    """Where a run came from."""

    __tablename__ = "run_link"
    __table_args__ = ({"sqlite_with_rowid": False},)

    run_id: int = Field(primary_key=True, foreign_key="run.id", ondelete="CASCADE")
    kind: str = Field(primary_key=True)
    """`copy_of` or `rerun_of`."""
    source_id: int = Field(primary_key=True, foreign_key="run.id", ondelete="CASCADE", index=True)


class Calculation(Table, table=True):
    """One self-consistent loop, converged or not. It is written once, when it ends."""

    __tablename__ = "calculation"
    __table_args__ = (Index(None, "family", "radius_bohr"), {"sqlite_autoincrement": True})

    id: int | None = Field(default=None, primary_key=True)
    process_id: int = Field(foreign_key="process.id")
    software_id: int = Field(foreign_key="software.id")
    start_id: int | None = Field(default=None, foreign_key="calculation.id", ondelete="SET NULL", index=True)
    """The calculation whose potential started this one."""
    key: str = Field(index=True)
    family: str
    """Equal for calculations of one definition, whatever started them."""
    radius_bohr: float
    status: str
    host: str
    started_at: float
    finished_at: float
    definition: str
    """JSON, as are the next three."""
    history: str
    warnings: str
    result: str | None = None
    error: str | None = None


class CalculationLink(Table, table=True):
    __tablename__ = "calculation_link"
    __table_args__ = ({"sqlite_with_rowid": False},)

    run_id: int = Field(primary_key=True, foreign_key="run.id", ondelete="CASCADE")
    calculation_id: int = Field(primary_key=True, foreign_key="calculation.id", index=True)
    kind: str
    """The run `created` the calculation, `reused` it as its result, or `used` it among others."""


class Potential(Table, table=True):
    __tablename__ = "potential"

    calculation_id: int = Field(primary_key=True, foreign_key="calculation.id", ondelete="CASCADE")
    npz: bytes


class FileContent(Table, table=True):
    """Stored once, however many runs hold it."""

    __tablename__ = "file_content"

    sha256: str = Field(primary_key=True)
    deflated: bytes
    """UTF-8, compressed by zlib."""


class RunFile(Table, table=True):
    __tablename__ = "run_file"

    run_id: int = Field(primary_key=True, foreign_key="run.id", ondelete="CASCADE")
    name: str = Field(primary_key=True)
    sha256: str = Field(foreign_key="file_content.sha256", index=True)
