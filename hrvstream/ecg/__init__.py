"""From the samples of one or more leads to one sequence of labelled beats. `detector` puts it together."""
