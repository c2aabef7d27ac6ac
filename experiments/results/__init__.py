"""What a study found: its stored intervals, their performance measures and the verdicts."""
