"""`python -m aggbayes`."""

from aggbayes.cli import main

if __name__ == "__main__":
    main()
