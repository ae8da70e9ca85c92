"""The C++ library that does the heavy work on a CPU, and the ways to call it."""
