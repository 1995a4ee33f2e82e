"""Wicaksono, Philip, Alam and Isa (2022): four small networks on seven features of a minute."""
