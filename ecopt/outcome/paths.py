"""Paths in what is stored and passed on."""

import re

# The folders of an absolute path that starts a text or a clause, or is a value as in key="/data/load.csv".
_FOLDERS = re.compile(r"""(^|[="'] *|[:;] +)(?:[A-Za-z]:)?[\\/](?:[^\\/"=,:]*[\\/])+""")


def without_folders(text: str) -> str:
    """The text with each absolute path cut to its file's name."""
    return _FOLDERS.sub(r"\1", text)
