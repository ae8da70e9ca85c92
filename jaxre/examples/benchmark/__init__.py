"""`jaxre benchmark`: whether a device gives the kernels' results, and when it is faster."""
