"""How the analysis is compiled, and the state and array types that compiled code works on."""
