"""`--scheduler`: packing and decoding on Dask workers that share the client's storage."""
