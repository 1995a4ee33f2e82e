"""A model, a strategy and a reader for fedapnea. Copy this package to begin your own."""
