"""Closed-loop simulation of management procedures. See docs/closed-loop.md."""
