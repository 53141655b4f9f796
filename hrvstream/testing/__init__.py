"""Tests with recorded data: files of cases, alert rules on recordings, and how runs and limits differ."""
