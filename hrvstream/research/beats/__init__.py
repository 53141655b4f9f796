"""Fits the beat network and the classifier of beat kinds. docs/model.md describes the method."""
