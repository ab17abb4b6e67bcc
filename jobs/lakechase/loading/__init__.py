"""Loading a version's input: the sources and the program's own facts become level 0 and the dictionary."""
