"""The command line's files: CSV, TSV, Parquet and xlsx, as people really save them. Needs the `cli` extra."""
