"""Finding CmdStan, building a program with it, and running that program."""
