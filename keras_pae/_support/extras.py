"""What to tell a user who lacks an optional dependency."""


def install_hint(extra: str) -> str:
    """The package is on no index, so the commands name a clone or its git URL."""
    return (
        f'run pip install ".[{extra}]" in a clone of keras-pae, '
        f'or pip install "keras-pae[{extra}] @ git+URL" with the URL of its repository'
    )
