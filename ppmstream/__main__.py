import sys

from ppmstream.cli import main

if __name__ == "__main__":
    sys.exit(main())
