from greenband_simulator.cli import main

main()
