"""From files as people save them to a cell table and batches of reports."""
