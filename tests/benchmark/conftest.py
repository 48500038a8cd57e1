from tests.command.conftest import scpf  # noqa: F401
