"""What a run of beats shows: the RR window and its features, normal beats, ectopy and AF."""
