from nashflock.cli import main

main()
