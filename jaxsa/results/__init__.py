"""A fit as tables, and as files that can be opened again."""
