"""The network's counters, and the load of their busy hour."""

from alembic import op
from sqlalchemy import Column, LargeBinary, String

revision = "5"
down_revision = "4"


def upgrade() -> None:
    op.add_column("leap_network", Column("busy_hours", LargeBinary))
    op.create_table(
        "leap_counters", Column("day", String(10), primary_key=True), Column("data", LargeBinary, nullable=False)
    )
