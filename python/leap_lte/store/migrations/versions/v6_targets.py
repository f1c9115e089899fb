"""Settings may hold a closed loop's target.

No data changes, as a table without that column has no targets. The number keeps out releases that would lose them.
"""

revision = "6"
down_revision = "5"


def upgrade() -> None:
    pass
