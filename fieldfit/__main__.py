"""`python -m fieldfit`, which needs no installed script."""

from fieldfit.cli import main

main()
