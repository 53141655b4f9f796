"""One self-contained page on a recording.

`survey` plays the recording through a `Monitor`, and `page` lays out what it found. The page holds numbers,
and the live page's own scripts draw them. Its size hardly grows with the recording's length: trends are
averaged into a fixed number of steps, beats are counted into grids, and only excerpts are kept whole.
"""
