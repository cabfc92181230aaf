"""A stock's data as validated records, with readers and writers of files."""
