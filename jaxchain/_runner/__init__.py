"""The runner cuts an ensemble into chunks and spreads them over threads and devices."""
