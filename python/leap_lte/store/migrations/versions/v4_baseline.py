"""What the loop expects of the network, and the settings that the cell table's measurements were made under."""

from alembic import op
from sqlalchemy import Column, LargeBinary

revision = "4"
down_revision = "3"


def upgrade() -> None:
    op.add_column("leap_network", Column("baseline", LargeBinary))
    op.add_column("leap_network", Column("measured_under", LargeBinary))
