"""The containers of a table: delimited text, JSON, logs and Parquet."""
