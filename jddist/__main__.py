"""``python -m jddist``."""

from jddist.cli import main

if __name__ == "__main__":
    main()
