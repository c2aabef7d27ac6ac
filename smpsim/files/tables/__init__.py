"""From bytes to a typed table: text, workbooks, Parquet and dates."""
