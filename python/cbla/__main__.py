"""The `cbla` command."""

import sys

from . import _native


def main() -> int:
    return _native.run_command(["cbla", *sys.argv[1:]])


if __name__ == "__main__":
    sys.exit(main())
