"""The report of a study: its verdict, figures, tables and page."""
