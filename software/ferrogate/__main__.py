from ferrogate.cli.main import main

main()
