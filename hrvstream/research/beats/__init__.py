"""Fits the beat network and the classifier of beat kinds. docs/evidence/model.md describes the method."""
