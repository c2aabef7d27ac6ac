"""The result folder: its files, and its record of the study."""
