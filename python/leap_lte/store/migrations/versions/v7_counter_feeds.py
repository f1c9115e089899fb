"""What was decided about each feed of counters."""

from alembic import op
from sqlalchemy import Column, String, Text

revision = "7"
down_revision = "6"


def upgrade() -> None:
    op.create_table(
        "leap_counter_feeds",
        Column("feed", String(64), primary_key=True),
        Column("decisions", Text, nullable=False),
        if_not_exists=True,
    )
