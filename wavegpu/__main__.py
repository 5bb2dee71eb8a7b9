"""`python -m wavegpu`, which is the same as the command `wavegpu`."""

from wavegpu._cli import main

main()
