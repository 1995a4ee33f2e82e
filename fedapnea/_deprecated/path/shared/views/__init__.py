"""The deprecated name of `fedapnea.features`."""
