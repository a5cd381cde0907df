"""Reading a signal's communities and keys, from files or systemd credentials. No error shows what they hold."""

import os
from dataclasses import dataclass
from pathlib import Path

from greenband.files.errors import InputError
from greenband.files.text import read_text
from greenband.site.connection import SECRETS, Connection
from greenband_drivers.ntcip.user import SHORTEST_KEY

_LONGEST = 255


@dataclass(frozen=True)
class Secrets:
    connection: Connection
    site_folder: Path
    credentials_needed: bool

    def read(self, name: str) -> bytes | None:
        """One of SECRETS, or None if the site names none, or names a credential that is neither there nor needed."""
        file_key, credential_key = f"{name}_file", f"{name}_credential"
        file, credential = getattr(self.connection, file_key), getattr(self.connection, credential_key)
        folder = os.environ.get("CREDENTIALS_DIRECTORY")
        if file:
            return _read(name, file_key, self.site_folder / file)
        if credential and folder:
            return _read(name, credential_key, Path(folder) / credential)
        if credential and self.credentials_needed:
            raise InputError(credential_key, "CREDENTIALS_DIRECTORY is not set; set it to the folder of secrets")
        return None


def _read(name: str, key: str, file: Path) -> bytes:
    try:
        secret = read_text(file).strip().encode()
    except InputError as error:
        raise InputError(key, str(error)) from None
    if not 0 < len(secret) <= _LONGEST or b"\n" in secret:
        raise InputError(key, f"{file} must hold the {SECRETS[name]} on one line, and nothing else")
    if name.endswith("_key") and len(secret) < SHORTEST_KEY:
        raise InputError(key, f"{file} must hold a pass phrase of at least {SHORTEST_KEY} characters")
    return secret
