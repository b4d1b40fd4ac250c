"""Public data that is fetched once, checked against its hashes, and kept in the user's cache."""

import csv
from pathlib import Path
from urllib.parse import quote

import pooch

from ecopt.errors import InputError


def downloaded(name: str, url: str, listing: Path) -> Path:
    """The folder that holds every file of `listing`, a table of paths under `url` and their SHA-256."""
    with listing.open(encoding="utf-8", newline="") as rows:
        hashes = {row["file"]: row["sha256"] for row in csv.DictReader(rows)}
    url = url.rstrip("/") + "/"
    store = pooch.create(pooch.os_cache("ecopt"), url, version=None, env="ECOPT_CACHE")
    folder = Path(store.abspath) / name
    for file, sha256 in hashes.items():
        target, address = folder / file, url + quote(file)
        try:
            pooch.retrieve(address, sha256, target.name, target.parent)
        except ValueError:
            raise InputError(
                f"{address}: is not the file that the dataset '{name}' is pinned to; its hash differs"
            ) from None
        except OSError as error:
            parts = ", ".join(f"'{each}'" for each in dict.fromkeys(Path(each).parts[0] for each in hashes))
            raise InputError(
                f"the dataset '{name}' could not be downloaded ({type(error).__name__} at {address}). "
                f"Get the folders {parts} from {url} and put them in {folder}, or anywhere else and name "
                "that place in dataset.folder"
            ) from None
    return folder
