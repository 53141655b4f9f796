"""Scores the streaming pipeline against annotations. docs/evidence/accuracy.md has the rules."""
