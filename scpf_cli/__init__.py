"""The `scpf` command. Its flags and its JSON are the interface; its modules are internal."""
