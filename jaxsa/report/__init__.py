"""Figures, and one page of all that a folder of results holds, in English or French."""
