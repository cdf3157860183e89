"""Small array routines, arranged so that XLA vectorises them."""

import os

# Unless told, JAX claims three quarters of a card as it starts, and leaves too little for a second process.
# Every part of the package that can start it imports this one first.
os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
