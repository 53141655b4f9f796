"""HL7 waveforms with no I/O, for feeds, saved files, `connect` and `replay` alike."""
