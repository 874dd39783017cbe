"""One module for each command, named after it, with a function `command`. Each imports heavy things when it runs."""
