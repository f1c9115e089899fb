"""Cell tables, statistics by period, counted files and plans."""

from alembic import op
from sqlalchemy import JSON, BigInteger, Column, Double, ForeignKey, Integer, LargeBinary, String

revision = "1"
down_revision = None


def _cell_table(nullable: bool = False) -> Column[str]:
    return Column("cell_table", String(64), ForeignKey("leap_cell_tables.digest"), nullable=nullable)


def upgrade() -> None:
    op.create_table(
        "leap_cell_tables", Column("digest", String(64), primary_key=True), Column("data", LargeBinary, nullable=False)
    )
    network = op.create_table(
        "leap_network",
        Column("id", Integer, primary_key=True, autoincrement=False),
        _cell_table(nullable=True),
        Column("applied", LargeBinary),
    )
    op.bulk_insert(network, [{"id": 1}])
    op.create_table(
        "leap_batches",
        Column("id", Integer, primary_key=True),
        Column("period_start", BigInteger, nullable=False, index=True),
        Column("measured_at", Double, nullable=False),
        _cell_table(),
        Column("bin_db", Double, nullable=False),
        Column("counts_per_report", BigInteger, nullable=False),
        Column("account", JSON, nullable=False),
        sqlite_autoincrement=True,
    )
    op.create_table(
        "leap_arrays",
        Column("batch", Integer, ForeignKey("leap_batches.id"), primary_key=True),
        Column("name", String(32), primary_key=True),
        Column("position", Integer, primary_key=True),
        Column("data", LargeBinary, nullable=False),
    )
    op.create_table(
        "leap_files",
        Column("digest", String(64), primary_key=True),
        Column("batch", Integer, nullable=False, index=True),
        Column("ingested_at", Double, nullable=False),
    )
    op.create_table(
        "leap_plans",
        Column("id", Integer, primary_key=True),
        *(Column(name, Double, nullable=name != "created_at") for name in ("created_at", "published_at", "applied_at")),
        *(Column(name, String(32), nullable=False) for name in ("status", "release")),
        *(Column(name, JSON, nullable=False) for name in ("summary", "settings", "inputs")),
        _cell_table(),
        *(Column(name, LargeBinary, nullable=False) for name in ("serving", "heard")),
        *(Column(name, LargeBinary) for name in ("state_before", "state_after")),
        sqlite_autoincrement=True,
    )
