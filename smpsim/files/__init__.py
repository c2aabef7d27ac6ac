"""Reading and writing: tables, the layouts of paths, model files and users' Python files."""
