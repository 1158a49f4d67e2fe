"""The one check on the version of anything stored."""

from keras_pae.errors import InputError


def check_version(what: object, version: int, newest: int) -> None:
    """Refuse `what`, a path or a few words, if a later release wrote it."""
    if version > newest:
        raise InputError(
            f"{what} has a newer format (version {version}) than this release reads "
            f"(version {newest}); upgrade keras-pae"
        )
