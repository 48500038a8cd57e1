"""The learners that `scpf benchmark --train` knows by name. Each is one file, which can be copied and changed.

A file's name is the learner's, with "-" for "_". A file whose name starts with "_" is no learner.
"""
