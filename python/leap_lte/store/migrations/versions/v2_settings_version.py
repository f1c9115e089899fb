"""The version of each plan's settings. Those of the plans so far are version 1."""

from alembic import op
from sqlalchemy import Column, Integer

revision = "2"
down_revision = "1"


def upgrade() -> None:
    op.add_column("leap_plans", Column("settings_version", Integer, nullable=False, server_default="1"))
