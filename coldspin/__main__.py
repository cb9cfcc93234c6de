from coldspin.cli._main import main

main()
