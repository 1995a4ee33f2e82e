"""The models of other papers, for comparison. Each docstring names its authors."""
