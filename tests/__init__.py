"""A package, so that `tests` means this folder even where a library installs one of that name, as mobile-env does."""
