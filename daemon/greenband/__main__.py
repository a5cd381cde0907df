from greenband.cli.main import main

main()
