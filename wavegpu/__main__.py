from wavegpu._cli import main

main()
