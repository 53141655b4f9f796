"""Text exports. One reader takes every table, in these steps:

    lines ─▶ layout ─▶ preamble, columns ─▶ choice ─▶ table ─┬▶ ecg_table: body, sampling
                                                             └▶ interval_table: interval_body, intervals

The first block of lines settles the layout and the columns; one pass then parses the chosen columns.
Header lines may hold a patient's name, so no message quotes the file: they give line and column numbers.
"""
