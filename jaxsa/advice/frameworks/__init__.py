"""Management frameworks: their reference points, their words for status, and their advice."""
