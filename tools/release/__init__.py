"""Records what a release promises: archives, a model file and its interface.

See docs/compatibility.md. Everything here uses only dsarc's command line and public API.
"""
