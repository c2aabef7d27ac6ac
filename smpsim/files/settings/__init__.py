"""TOML files: models, and the users' code that they name."""
