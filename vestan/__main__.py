from vestan.cli import main

main(prog_name="vestan")
