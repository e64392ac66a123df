"""Engines run a program over a batch of members, and know nothing of what it means."""
