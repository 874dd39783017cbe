"""Second-order cone programs and their solvers. Nothing here knows of antennas."""
