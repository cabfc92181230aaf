"""Lowestoft (ICES) files: `roles` finds them, `parsing` reads one, and `folder` joins them."""
