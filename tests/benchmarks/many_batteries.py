"""A year of 50 synthetic homes, each with one of three kinds of battery and no wear, against PyPSA."""

from measure import compare

if __name__ == "__main__":
    compare(("homes", 50, 3), {"PyPSA": "peers.with_pypsa:homes"})
