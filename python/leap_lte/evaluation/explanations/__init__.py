"""What a plan does to each cell, and why. The report and `leap explain` both show these words and figures."""
