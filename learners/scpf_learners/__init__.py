"""The learners that `scpf benchmark --train` knows by name. Each is one file, which can be copied and changed.

A file's name is the learner's, with "-" for "_". A file whose name starts with "_" is no learner.
"""

import pkgutil

_FILES = [file.name for file in pkgutil.iter_modules(__path__) if not file.name.startswith("_")]

# By name, each learner's module. None is imported here, since they need torch and take seconds.
BUILT_IN = {file.replace("_", "-"): f"{__name__}.{file}" for file in _FILES}
BUILT_IN["default"] = BUILT_IN["marginal"]
