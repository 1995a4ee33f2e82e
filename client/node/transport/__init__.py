"""A SuperNode that cannot run a server's code.

It speaks to the SuperLink through Flower's own fleet client and node authentication. The stock
`flower-supernode` loop is not used, since its work is to fetch each run's bundle and execute it: this one
never asks for a bundle, opens no port, and hands every message to the `ClientApp` that is installed here.
"""
