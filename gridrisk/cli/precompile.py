"""`gridrisk precompile`: fill the cache of compiled code, as when an image is built."""

from gridrisk.cli.console import say


def precompile() -> None:
    """Compile now what any study may need, so that no later run has to."""
    from gridrisk.studies.precompiling import compile_everything

    say(f"The compiled code is in {compile_everything(say)}.")
