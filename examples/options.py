"""The arguments that every example takes."""

import argparse
from pathlib import Path


def options(description, **more):
    """`more` gives further arguments, each with the settings of `add_argument`. The output's folder is made."""
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--small", action="store_true", help="a coarse version, in a few seconds")
    parser.add_argument("--output", type=Path, default=Path(), metavar="FOLDER", help="where to write")
    for name, settings in more.items():
        parser.add_argument(name, **settings)
    arguments = parser.parse_args()
    arguments.output.mkdir(parents=True, exist_ok=True)
    return arguments
