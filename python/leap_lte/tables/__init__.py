"""From files as people save them (archives, CSV, Excel, Parquet) to batches of named columns."""
