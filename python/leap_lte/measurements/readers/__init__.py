"""From tables and MRO files to batches of measurement reports."""
