"""Fits the beat network and the classifier of beat kinds. docs/evidence/model.md lists the databases.

The network alone can't tell a ventricular beat from bundle-branch block, since one patient's normal beat
looks like another's ectopic one. The classifier can, because it knows which shape this patient usually has.
It is fitted on what each half's network makes of the half that it has not seen.

With glibc, setting MALLOC_MMAP_THRESHOLD_ and MALLOC_TRIM_THRESHOLD_ to 1000000000 nearly halves the time.
"""
